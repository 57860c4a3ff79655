"""A document to hand to a customer, of one map or of a lot."""

import hashlib
import io
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image, ImageOps

from ..errors import FptError, InputError
from ..metrology.judging.runs import RecipeRun
from ..metrology.judging.series import Series
from ..profile import MAX_NAME_CHARS
from ..progress import Progress, silent
from ..reporting.customer import Sample, blocks_of, facts_of, picture_of
from ..reporting.document import Block, Document
from ..reporting.lots import run_names
from ..reporting.pages import write_document
from ..storage.files import replacing, require_file, require_new, timestamp
from ..storage.kept import kept_with
from ..storage.maps.raw import MapOptions
from ..storage.recipe_file import load_recipe
from .chapters import by_chapters, chapters_of
from .keeping import dated
from .kept_verdicts import kept_series, other_verdicts
from .lots import Lot, lot_of
from .maps import Map, Unit, map_options, paths_of, require_names
from .recipes import run_on

_MOST_PICTURES, _LOGO_PX = 24, 600


def report(
    results: Map | Sequence[Map],
    out: Path | str,
    *,
    recipe: Path | str | None = None,
    title: str = "Measurement report",
    lab: str = "",
    logo: Path | str | None = None,
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
    names: Sequence[str] = (),
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """As .pdf or .html. Without a `recipe`, the verdicts are the last that each recipe left with each result.

    `names` are those of the samples, in place of what their files say. The maps then stay in the order given.
    """
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    given = [results] if isinstance(results, Map) else results
    require_names(names, given)
    lot = lot_of(given, names, options)
    require_new(
        Path(out), force, *paths_of(*(each.source for each in lot.members)), *map(Path, filter(None, (recipe, logo)))
    )
    return write_report(lot, Path(out), recipe, title, lab, logo, options, progress)


def write_report(
    lot: Lot,
    out: Path,
    recipe: Path | str | None,
    title: str,
    lab: str,
    logo: Path | str | None = None,
    options: MapOptions | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    if out.suffix.lower() not in (".pdf", ".html"):
        raise InputError(f"A report cannot be saved as '{out.suffix}'. Choose .pdf or .html.")
    if max(len(title), len(lab)) > MAX_NAME_CHARS:
        raise InputError(f"A title, and a lab's name, may have {MAX_NAME_CHARS} characters.")
    document = Document(
        title, " · ".join(filter(None, (lab, timestamp()[:10]))), _logo_png(Path(logo)) if logo else None
    )
    if not recipe and (chapters := chapters_of(lot)):
        document.blocks, series = by_chapters(
            chapters, options, lambda part, own: blocks_of(_samples(part, options, own, None, progress), own)
        )
    else:
        series = run_on(load_recipe(recipe), lot, None, progress, options) if recipe else kept_series(lot, options)
        document.blocks = list(blocks_of(_samples(lot, options, series, recipe, progress), series))
    if out.suffix.lower() == ".html":
        write_document(document, out)
    else:
        from ..reporting.pdf import write_pdf

        with replacing(out) as unfinished:
            write_pdf(document, unfinished)
    return {
        "samples": len(lot.members),
        "verdict": series and series.verdict,
        "warnings": series.warnings if series else ["The report has no verdict. Give --recipe, or first run one."],
        "files": {"report": str(out)},
    }


def lot_blocks(lot: Lot, series: Series | None) -> list[Block]:
    """For a longer document, by the verdicts that are kept with the maps."""
    return list(blocks_of(_samples(lot, None, series, None, silent), series))


def _logo_png(path: Path) -> bytes:
    require_file(path)
    try:
        with Image.open(path) as image:
            image.thumbnail((_LOGO_PX, _LOGO_PX))
            ImageOps.exif_transpose(image).convert("RGBA").save(png := io.BytesIO(), "png")
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} cannot be read as a picture. Give the logo as PNG or JPEG.") from error
    return png.getvalue()


def _samples(
    lot: Lot, options: MapOptions | None, series: Series | None, recipe: Path | str | None, progress: Progress
) -> list[Sample]:
    """In a lot that has verdicts, the pictures are of the samples that did not pass and of the first that did."""
    maps = lot.members
    runs: list[RecipeRun | None] = [*series.runs] if series else [None] * len(maps)
    passed = [at for at, run in enumerate(runs) if run and run.verdict == "pass"]
    drawn, samples = (
        [*(at for at in range(len(maps)) if at not in passed), *passed[:1]][:_MOST_PICTURES],
        list[Sample](),
    )
    names = run_names(series) if series and len(maps) > 1 else [""] * len(maps)
    for at, (member, run) in enumerate(zip(maps, runs, strict=True)):
        progress("Writing the report", at, len(maps))
        try:
            heights = member.opened(options, layers=())
        except FptError as error:
            name = names[at] or member.name or Path(member.path).name
            samples.append(Sample(name, {}, [["File", Path(member.path).name]], [str(error)], [], None))
            continue
        summary, checksum = dict(heights.source.summary), ""
        if heights.source.path:
            with open(heights.source.path, "rb") as file:
                checksum = hashlib.file_digest(file, "sha256").hexdigest()
        try:
            kept = [
                each
                for each in dated(kept_with(heights.source), heights.source, partial(getattr, heights, "digest"))
                if not each.verdict and not each.stale
            ]
            warnings = heights.warnings + (other_verdicts(heights, Path(recipe)) if recipe else [])
        except InputError as error:
            kept, warnings = [], [*heights.warnings, str(error)]
        name = names[at] or summary.get("sample") or heights.source.name or f"Map {at + 1}"
        picture = picture_of(heights, run) if at in drawn else None
        samples.append(Sample(name, summary, facts_of(heights, checksum), warnings, kept, picture))
    progress("Writing the report", len(maps), len(maps))
    return samples
