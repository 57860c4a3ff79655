"""Typed answers that are also plain dictionaries, ready for JSON."""

from copy import copy
from typing import Any, ClassVar, dataclass_transform, get_origin, get_type_hints

from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

_LONGEST_SHOWN = 6


def _key(field: str) -> str:
    """A field ends in an underscore where a dictionary's own method has its name."""
    return field.removesuffix("_")


def _field(key: str) -> property:
    return property(lambda record: record[key], lambda record, value: record.__setitem__(key, value))


@dataclass_transform(kw_only_default=True)
class Record(dict[str, Any]):
    """Each annotated field is both an attribute and a key."""

    _defaults: ClassVar[dict[str, Any]] = {}  # by field; `...` if it must be given
    _keys: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        own = {name: cls.__dict__.get(name, ...) for name in cls.__annotations__ if not name.startswith("_")}
        inherited = {name: value for base in cls.__bases__ for name, value in getattr(base, "_defaults", {}).items()}
        cls._defaults = own | {name: value for name, value in inherited.items() if name not in own}
        cls._keys = tuple(map(_key, cls._defaults))
        for name in own:
            setattr(cls, name, _field(_key(name)))

    def __init__(self, **fields: Any) -> None:
        if fields.keys() != self._defaults.keys():
            fields = {name: copy(each) for name, each in self._defaults.items() if each is not ...} | fields
        if faults := fields.keys() ^ self._defaults.keys():
            raise TypeError(f"{type(self).__name__} lacks, or does not have, {', '.join(sorted(faults))}")
        super().__init__(zip(self._keys, map(fields.__getitem__, self._defaults), strict=True))

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            return f"[{len(value)} items]" if isinstance(value, list) and len(value) > _LONGEST_SHOWN else repr(value)

        return f"{type(self).__name__}({', '.join(f'{key}={shown(value)}' for key, value in self.items())})"

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        hints = {name: hint for name, hint in get_type_hints(cls).items() if get_origin(hint) is not ClassVar}
        fields = {
            _key(name): core_schema.typed_dict_field(handler.generate_schema(hints[name]), required=default is ...)
            for name, default in cls._defaults.items()
        }

        def build(data: dict[str, Any]) -> Record:
            return cls(**{name: data[_key(name)] for name in cls._defaults if _key(name) in data})

        return core_schema.no_info_after_validator_function(
            build, core_schema.typed_dict_schema(fields), ref=cls.__name__
        )


def rounded(value: Any, digits: int) -> float:
    """A plain float, whatever NumPy type it was, and never minus zero."""
    return round(float(value), digits) + 0.0


def uncertainty_key(quantity: str) -> str:
    """Of its expanded uncertainty: `sz_uncertainty_nm` for `sz_nm`, and `ssk_uncertainty` for `ssk`."""
    name, _, unit = quantity.rpartition("_")
    return f"{name}_uncertainty_{unit}" if name else f"{unit}_uncertainty"
