"""A document to hand to a customer, of one map or of a lot."""

import hashlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from PIL import Image, ImageOps
from pydantic import TypeAdapter, ValidationError

from ..errors import FptError, InputError
from ..metrology.judging.runs import RecipeRun
from ..metrology.judging.series import Order, Series, series_of
from ..profile import MAX_NAME_CHARS
from ..progress import Progress, silent
from ..reporting.customer import Sample, blocks_of, facts_of, picture_of
from ..reporting.document import Document
from ..reporting.lots import run_names
from ..reporting.pages import write_document
from ..storage.files import replacing, require_file, require_new, timestamp
from ..storage.kept import kept_with
from ..storage.maps.raw import MapOptions
from ..storage.recipe_file import load_recipe
from .maps import Map, Unit, as_map, map_options, paths_of, renamed, require_names, source_of
from .recipes import lot_of, run_on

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
    """As .pdf or .html. Without a `recipe`, the verdicts are those of the run that was last kept with each result.

    `names` are those of the samples, in place of what their files say. The maps then stay in the order given.
    """
    if (out := Path(out)).suffix.lower() not in (".pdf", ".html"):
        raise InputError(f"A report cannot be saved as '{out.suffix}'. Choose .pdf or .html.")
    if max(len(title), len(lab)) > MAX_NAME_CHARS:
        raise InputError(f"A title, and a lab's name, may have {MAX_NAME_CHARS} characters.")
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    given = [results] if isinstance(results, Map) else results
    maps, order = lot_of(given, as_given=bool(names))
    require_names(names, maps)
    require_new(out, force, *paths_of(*maps), *(Path(each) for each in (recipe, logo) if each))
    document = Document(
        title, " · ".join(filter(None, (lab, timestamp()[:10]))), _logo_png(Path(logo)) if logo else None
    )
    if recipe:
        series: Series | None = run_on(load_recipe(recipe), maps, False, progress, options, order, names)
    else:
        series = _as_kept(maps, options, order, names)
    document.blocks = list(blocks_of(_samples(maps, names, options, series, progress), series))
    if out.suffix.lower() == ".html":
        write_document(document, out)
    else:
        from ..reporting.pdf import write_pdf

        with replacing(out) as partial:
            write_pdf(document, partial)
    warnings = [] if series else ["The report has no verdict. Give --recipe, or first run one recipe on all its maps."]
    return {
        "samples": len(maps),
        "verdict": series and series.verdict,
        "warnings": warnings,
        "files": {"report": str(out)},
    }


def _logo_png(path: Path) -> bytes:
    require_file(path)
    try:
        with Image.open(path) as image:
            image.thumbnail((_LOGO_PX, _LOGO_PX))
            ImageOps.exif_transpose(image).convert("RGBA").save(png := io.BytesIO(), "png")
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} cannot be read as a picture. Give the logo as PNG or JPEG.") from error
    return png.getvalue()


def _last_run(source: Map, options: MapOptions) -> RecipeRun | None:
    try:
        runs = [each.data for each in kept_with(source_of(source, options)) if each.verdict]
        return TypeAdapter(RecipeRun).validate_python(runs[-1]) if runs else None
    except (FptError, ValidationError):
        return None  # the report goes on, and names the fault under its sample


def _as_kept(maps: Sequence[Map], options: MapOptions, order: Order, names: Sequence[str]) -> Series | None:
    """Only if every map's last run was of the same checks and limits."""
    runs = [run for each in maps if (run := _last_run(each, options))]
    for run, name in zip(runs, names, strict=False):
        run.sample = name or run.sample
    recipes = {str([run.recipe, *((each.check, each.quantity, each.limit) for each in run.findings)]) for run in runs}
    return series_of(runs, order) if len(runs) == len(maps) and len(recipes) == 1 else None


def _samples(
    maps: Sequence[Map], given_names: Sequence[str], options: MapOptions, series: Series | None, progress: Progress
) -> list[Sample]:
    """In a lot that has verdicts, the pictures are of the samples that did not pass and of the first that did."""
    runs: list[RecipeRun | None] = [*series.runs] if series else [None] * len(maps)
    passed = [at for at, run in enumerate(runs) if run and run.verdict == "pass"]
    drawn, samples = (
        [*(at for at in range(len(maps)) if at not in passed), *passed[:1]][:_MOST_PICTURES],
        list[Sample](),
    )
    names = run_names(series) if series and len(maps) > 1 else [""] * len(maps)
    for at, (source, run) in enumerate(zip(maps, runs, strict=True)):
        progress("Writing the report", at, len(maps))
        try:
            heights = renamed(as_map(source, options, ()), given_names[at] if given_names else "")
        except FptError as error:
            samples.append(
                Sample(names[at] or Path(str(source)).name, {}, [["File", str(source)]], [str(error)], [], None)
            )
            continue
        summary, checksum = dict(heights.source.summary), ""
        if heights.source.path:
            with open(heights.source.path, "rb") as file:
                checksum = hashlib.file_digest(file, "sha256").hexdigest()
        try:
            kept, warnings = [each for each in kept_with(heights.source) if not each.verdict], heights.warnings
        except InputError as error:
            kept, warnings = [], [*heights.warnings, str(error)]
        name = names[at] or summary.get("sample") or heights.source.name or f"Map {at + 1}"
        picture = picture_of(heights, run) if at in drawn else None
        samples.append(Sample(name, summary, facts_of(heights, checksum), warnings, kept, picture))
    progress("Writing the report", len(maps), len(maps))
    return samples
