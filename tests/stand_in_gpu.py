"""A module to stand where CuPy would. Its arrays compute with NumPy, and refuse to mix with the host's as CuPy's do."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Each is in CuPy 14, and takes there the arguments that the product gives it.
FUNCTIONS = """angle bincount diff einsum empty_like fft2 ifft2 interp pad roll stack tensordot
    where zeros_like""".split()  # noqa: SIM905
METHODS = "astype conj copy max mean min ravel reshape sum swapaxes take view".split()  # noqa: SIM905


def _bare(value):
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("an array of the host's has strayed onto the GPU")
    if isinstance(value, tuple | list):
        return type(value)(map(_bare, value))
    return value.values if isinstance(value, Array) else value


def _call(function, *arguments, **options):
    result = function(*_bare(arguments), **{name: _bare(value) for name, value in options.items()})
    if result is None:
        return None
    return Array(np.asarray(result))


class Array(NDArrayOperatorsMixin):
    __module__ = "cupy"
    device = SimpleNamespace(id=0)
    moved_bytes = 0  # either way, by all arrays

    def __init__(self, values):
        self.values = values

    def get(self):
        Array.moved_bytes += self.values.nbytes
        return self.values.copy()

    def __array__(self, *_, **__):
        raise TypeError("an array of the GPU's has strayed onto the host")

    def __array_ufunc__(self, ufunc, method, *arguments, **options):
        assert method == "__call__"
        return _call(ufunc, *arguments, **options)

    def __array_function__(self, function, _, arguments, options):
        assert function.__name__ in FUNCTIONS, f"look {function.__name__} up in CuPy, and then list it"
        return _call(function, *arguments, **options)

    def __getattr__(self, name):
        if name in ("shape", "dtype", "size", "ndim"):
            return getattr(self.values, name)
        if name in ("real", "imag", "T"):
            return Array(getattr(self.values, name))
        if name in METHODS:
            return lambda *arguments, **options: _call(getattr(self.values, name), *arguments, **options)
        raise AttributeError(name)

    def __getitem__(self, index):
        return _call(self.values.__getitem__, index)

    def __setitem__(self, index, value):
        _call(self.values.__setitem__, index, value)

    def __len__(self):
        return len(self.values)

    def __iter__(self):
        return (self[at] for at in range(len(self)))

    def __float__(self):
        return float(self.values)

    def __bool__(self):
        return bool(self.values)


def _from_host(values):
    Array.moved_bytes += values.nbytes
    return Array(values.copy())


def install(monkeypatch, free_gib=8.0):
    cupy = ModuleType("cupy")
    cupy.__spec__, cupy.asarray = ModuleSpec("cupy", None), _from_host
    cupy.zeros, cupy.ones = (lambda *given, make=make: Array(make(*given)) for make in (np.zeros, np.ones))
    cupy.get_default_memory_pool = lambda: SimpleNamespace(free_bytes=lambda: 0)
    cupy.cuda = SimpleNamespace(
        runtime=SimpleNamespace(
            getDeviceProperties=lambda _: {"name": b"Stand-in"}, memGetInfo=lambda: (int(free_gib * 2**30), 2**33)
        )
    )
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    return cupy
