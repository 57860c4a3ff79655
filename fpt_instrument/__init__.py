"""Runs a dual-wavelength Fourier ptychographic topography microscope.

The names here, and those of `fpt_instrument.devices`, are the whole public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DeviceError, FptError, InputError, PositionLostError, TransientError
from .metrology.display import draw_with
from .version import __version__

if TYPE_CHECKING:
    from .daemon.client import Client
    from .metrology.height_map import HeightMap
    from .optics.stack import Stack
    from .pipeline.materials import load_stack
    from .pipeline.settings import Settings
    from .pipeline.standard import Standard
    from .profile import Profile
    from .storage.capture import Capture
    from .storage.profile_file import load_profile
    from .storage.result import Result
    from .workflow.aligning import align
    from .workflow.calibrating import calibrate_bench
    from .workflow.capturing import acquire
    from .workflow.comparing import compare, subtract
    from .workflow.exchanging import export, import_frames
    from .workflow.maps import read_map
    from .workflow.measuring import measure
    from .workflow.recipes import run_recipe
    from .workflow.reconstructing import reconstruct
    from .workflow.reports import report
    from .workflow.solving import solve
    from .workflow.stitching import stitch
    from .workflow.verifying import verify
    from .workflow.wafers.plan import WaferPlan, load_plan
    from .workflow.wafers.running import plan_wafer, run_wafer
    from .workflow.wiring import find_wiring

# Loaded on first use, so that `fpt --help` does not wait for the solver.
_HOMES = {
    "Client": "daemon.client",
    "HeightMap": "metrology.height_map",
    "read_map": "workflow.maps",
    "Profile": "profile",
    "Capture": "storage.capture",
    "load_profile": "storage.profile_file",
    "Result": "storage.result",
    "Settings": "pipeline.settings",
    "Stack": "optics.stack",
    "load_stack": "pipeline.materials",
    "Standard": "pipeline.standard",
    "align": "workflow.aligning",
    "find_wiring": "workflow.wiring",
    "calibrate_bench": "workflow.calibrating",
    "acquire": "workflow.capturing",
    "export": "workflow.exchanging",
    "import_frames": "workflow.exchanging",
    "measure": "workflow.measuring",
    "compare": "workflow.comparing",
    "subtract": "workflow.comparing",
    "stitch": "workflow.stitching",
    "solve": "workflow.solving",
    "report": "workflow.reports",
    "run_recipe": "workflow.recipes",
    "verify": "workflow.verifying",
    "reconstruct": "workflow.reconstructing",
    "WaferPlan": "workflow.wafers.plan",
    "load_plan": "workflow.wafers.plan",
    "plan_wafer": "workflow.wafers.running",
    "run_wafer": "workflow.wafers.running",
}

__all__ = [
    "Capture",
    "Client",
    "DeviceError",
    "FptError",
    "HeightMap",
    "InputError",
    "PositionLostError",
    "Profile",
    "Result",
    "Settings",
    "Stack",
    "Standard",
    "TransientError",
    "WaferPlan",
    "__version__",
    "acquire",
    "align",
    "calibrate_bench",
    "compare",
    "export",
    "find_wiring",
    "import_frames",
    "load_plan",
    "load_profile",
    "load_stack",
    "measure",
    "plan_wafer",
    "read_map",
    "reconstruct",
    "report",
    "run_recipe",
    "run_wafer",
    "solve",
    "stitch",
    "subtract",
    "verify",
]

draw_with(lambda: import_module(".reporting.notebook", __name__))


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__") and name not in __all__)]


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
