"""`fpt reconstruct`."""

import enum
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import CancelledError, FptError, InputError
from ..progress import Progress
from ..reporting.painters import painters
from ..reporting.wording import result_rows
from .common import AsJson, Force, RoiOption, StackOption, examples, printable, progress_bars, show

app = typer.Typer()

Method = enum.StrEnum("Method", "default paper")
Level = enum.StrEnum("Level", "auto plane none")
Device = enum.StrEnum("Device", "auto cpu gpu")
Effort = enum.StrEnum("Effort", "auto preview fast fine")


@app.command(
    epilog=examples(
        "fpt reconstruct capture.h5 --out result.h5",
        "fpt reconstruct capture.h5 --out deep.h5 --height-range -1100 100",
        "fpt reconstruct capture.h5 --out level.h5 --level plane --zero 0 0 60 320",
        "fpt reconstruct capture.h5 --out result.h5 --profile calibrated.toml",
        "fpt reconstruct capture.h5 --out oxide.h5 --stack SiO2:1000/Si",
        "fpt reconstruct captures/ --out results/ --scheduler tcp://localhost:8786",
    )
)
def reconstruct(
    capture: Annotated[Path, typer.Argument(help="A capture, or a folder of them.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The result to write; for a folder of captures, a folder.")],
    height_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="In nm from the dominant level. Default: found from the data."),
    ] = None,
    nominal_step: Annotated[
        float | None,
        typer.Option(metavar="NM", help="The size of a step that the sample should have, to settle a doubt."),
    ] = None,
    roi: RoiOption = None,
    method: Annotated[Method, typer.Option(help="`paper` runs only the paper's two algorithms.")] = Method["default"],
    zero: Annotated[
        tuple[int, int, int, int] | None,
        typer.Option(metavar="X Y W H", help="The region, in pixels, that is at height zero."),
    ] = None,
    level: Annotated[
        Level, typer.Option(help="`plane` removes tilt; `auto` does so only when the tilt is not known to be real.")
    ] = Level["auto"],
    profile: Annotated[
        str | None, typer.Option(metavar="FILE", help="Solve with this profile's calibration, not the capture's own.")
    ] = None,
    stack: StackOption = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A capture of a flat mirror, whose form is subtracted.")
    ] = None,
    effort: Annotated[
        Effort, typer.Option(help="`auto` is fine up to 704 pixels a side, and fast beyond. `preview` is to look at.")
    ] = Effort["auto"],
    device: Annotated[Device, typer.Option(help="`auto` uses a GPU if one works, and otherwise the CPU.")] = Device[
        "auto"
    ],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve the tiles on this Dask cluster.")
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Print each stage, decision and loss on standard error.")
    ] = False,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Turn a capture into a height map, a picture and a report."""
    painters().start()
    from ..pipeline.materials import load_stack
    from ..pipeline.settings import Settings
    from ..storage.profile_file import load_profile
    from ..workflow import reconstructing

    settings = Settings().changed(
        method=method.value,
        height_range_nm=height_range,
        nominal_step_nm=nominal_step,
        roi=roi,
        zero=[zero] if zero else [],
        level=level.value,
        effort=effort.value,
        device=device.value,
        stack=load_stack(stack) if stack else None,
    )

    bench = load_profile(profile) if profile else None

    def solve(source: Path, result: Path, progress: Progress) -> dict[str, Any]:
        return reconstructing.reconstruct(
            source,
            result,
            settings,
            profile=bench,
            reference=reference,
            scheduler=scheduler,
            force=force,
            progress=progress,
            log=(lambda line: print(line, file=sys.stderr)) if verbose else None,
        )

    if not capture.is_dir():
        with progress_bars() as progress:
            summary = solve(capture, out, progress)
        show(summary, result_rows(summary), as_json)
        return
    done, skipped, failed = {}, {}, {}
    for source in _captures_in(capture):
        result = out / f"{source.stem}.result.h5"
        try:
            if not force and reconstructing.is_result_of(result, source):
                skipped[source.name] = str(result)
                continue
            with progress_bars() as progress:
                done[source.name] = solve(source, result, progress)
        except CancelledError:
            raise
        except FptError as error:
            failed[source.name] = error
            typer.echo(f"Error: {printable(str(error))}", err=True)
    rows = [(name, each["files"]["result"]) for name, each in done.items()]
    rows += [(name, f"skipped: {result} is there already") for name, result in skipped.items()]
    rows += [(name, "failed") for name in failed]
    warnings = [f"{name}: {warning}" for name, each in done.items() for warning in each["warnings"]]
    reasons = {name: str(error) for name, error in failed.items()}
    show({"results": done, "skipped": skipped, "failed": reasons, "warnings": warnings}, rows, as_json)
    if failed:
        raise typer.Exit(2 if all(isinstance(error, InputError) for error in failed.values()) else 1)


def _captures_in(folder: Path) -> list[Path]:
    """Every HDF5 file but results, so that a damaged capture is reported and not passed over."""
    from ..workflow.exchanging import is_capture

    def wanted(path: Path) -> bool:
        try:
            return is_capture(path)
        except FptError:
            return True

    found = [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in (".h5", ".hdf5") and not path.name.startswith(".") and wanted(path)
    ]
    if not found:
        raise InputError(f"{folder} holds no captures (.h5 files).")
    return found
