"""`fpt profile`."""

from pathlib import Path
from typing import Annotated

import typer

from .common import AsJson, Force, examples, printable, show

app = typer.Typer(
    no_args_is_help=True,
    help="Start, show and check a bench's profile.",
    epilog=examples("fpt profile init --out bench.toml", "fpt profile check bench.toml"),
)


@app.command(
    epilog=examples("fpt profile init --out bench.toml", "fpt profile init --from three-colour --out bench.toml")
)
def init(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The profile to write.")] = Path("bench.toml"),
    template: Annotated[str, typer.Option("--from", help="paper-bench or three-colour.")] = "paper-bench",
    force: Force = False,
) -> None:
    """Start a profile, with comments, from a shipped one."""
    from ..storage.files import require_new
    from ..storage.profile_file import profile_path
    from ..storage.text import read_text

    text = read_text(profile_path(template))
    require_new(out, force)
    out.write_text(text, encoding="utf-8")
    typer.echo(f"Wrote {out}. Edit it, then run: fpt profile check {out}")


@app.command("show", epilog=examples("fpt profile show bench.toml"))
def show_profile(
    file: Annotated[str | None, typer.Argument(help="Default: the paper's bench.")] = None, as_json: AsJson = False
) -> None:
    """Print a profile as it is understood, with its defaults and its LED table filled in."""
    from ..storage.profile_file import load_profile, profile_text

    profile = load_profile(file)
    typer.echo(profile.model_dump_json(indent=2) if as_json else printable(profile_text(profile)))


@app.command(epilog=examples("fpt profile check bench.toml"))
def check(file: Annotated[str, typer.Argument(help="The profile.")], as_json: AsJson = False) -> None:
    """Check a profile, and say what follows from it."""
    import numpy as np

    from ..devices.registry import DRIVER_GROUP, SIMULATOR, plug_in
    from ..storage.profile_file import load_profile

    profile = load_profile(file)
    if SIMULATOR in profile.drivers:  # it checks its own keys as it opens, and needs no device
        plug_in(DRIVER_GROUP, SIMULATOR)(profile).close()
    radii, na, camera = np.hypot(*profile.leds.nominal_na.T), profile.optics.objective_na, profile.camera
    field_um = [
        round(length * profile.pixel_size_um, 1)
        for length in (camera.roi[2:] if camera.roi else (camera.width, camera.height))
    ]
    on_edge = int((np.abs(radii / na - 1) < 0.05).sum())
    warnings = (
        []
        if on_edge >= 3 or profile.optics.geometry != "reflection"
        else [
            "Fewer than three LEDs lie on the pupil's edge, so wide features and gentle slopes will be poorly measured."
        ]
    )
    summary = {
        "valid": True,
        "leds": len(radii),
        "leds_on_pupil_edge": on_edge,
        "wavelength_nm": profile.wavelength_nm.tolist(),
        "synthetic_na": round(na + radii.max(), 4),
        "field_um": field_um,
        "warnings": warnings,
    }
    rows = [
        ("Profile", f"{profile.name}: valid"),
        (
            "LEDs",
            f"{len(radii)}, of which {on_edge} on the pupil's edge, at "
            f"{', '.join(f'{nm:g}' for nm in profile.wavelength_nm)} nm",
        ),
        ("Synthetic NA", f"{na + radii.max():.3f}"),
        ("Field", f"{field_um[0]} × {field_um[1]} µm, at {profile.pixel_size_um:.4g} µm a pixel"),
        ("Calibration", profile.calibration.date if profile.calibration else "none"),
    ]
    show(summary, rows, as_json)
