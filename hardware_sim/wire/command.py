"""`fpt-sim`."""

import enum
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from fpt_instrument.cli.common import Force, ProfileOption, run_app
from fpt_instrument.errors import FptError
from fpt_instrument.storage.files import require_new
from fpt_instrument.storage.profile_file import load_profile, save_profile

from .toolchain import missing_toolchain

app = typer.Typer(add_completion=False, rich_markup_mode=None)


class Leds(enum.StrEnum):
    serial = "serial"
    spi = "spi"


@app.command(
    epilog="\b\nExample:\n  fpt-sim --profile-out bench.toml &\n  fpt acquire --profile bench.toml --out capture.h5"
)
def run(
    profile_out: Annotated[Path, typer.Option(help="Written once the bench is ready, and removed when it stops.")],
    profile: ProfileOption = None,
    sample: Annotated[str | None, typer.Option(help="A built-in sample's name, or a height map file.")] = None,
    leds: Annotated[Leds, typer.Option(help="The firmware behind a serial port, or an FT232H.")] = Leds.serial,
    hardware_trigger: Annotated[
        bool, typer.Option("--hardware-trigger", help="Have the firmware trigger the camera.")
    ] = False,
    force: Force = False,
) -> None:
    """Run the wire-level virtual bench until Ctrl-C."""
    if problem := missing_toolchain():
        raise FptError(problem)
    from .rig import Rig

    described = load_profile(profile)
    require_new(profile_out, force, *([Path(profile)] if profile else []))
    options = described.drivers.get("simulator", {}) | ({"sample": sample} if sample else {})
    # Rendering a wide frame takes far longer than a camera's readout.
    camera = described.camera.changed(
        trigger="hardware" if hardware_trigger else described.camera.trigger, timeout_ms=60_000
    )
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with Rig(described.changed(camera=camera, drivers=described.drivers | {"simulator": options}), leds.value) as bench:
        save_profile(bench.profile, profile_out)
        typer.echo(f"The virtual bench is ready. Try: fpt doctor --profile {profile_out}", err=True)
        stop.wait()
        profile_out.unlink(missing_ok=True)


def main() -> None:
    run_app(app)
