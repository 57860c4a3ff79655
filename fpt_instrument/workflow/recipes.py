"""Running a recipe on a lot of maps, and adding to one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import FptError, InputError
from ..metrology.height_map import HeightMap
from ..metrology.judging.judge import Judge, taught, with_check
from ..metrology.judging.recipe import Recipe, RecipeCheck, with_least_height
from ..metrology.judging.runs import RecipeRun, unmeasured
from ..metrology.judging.series import Series, series_of
from ..metrology.placement.places import Placement, moved
from ..metrology.placement.pose import pose_of
from ..progress import Progress, silent
from ..reporting.answers import run_rows
from ..storage.files import WriteLock
from ..storage.kept import Kept
from ..storage.maps.raw import MapOptions
from ..storage.recipe_file import load_recipe, recipe_digest, save_recipe, save_taught
from .keeping import keep_with
from .lots import Lot, Member, lot_of
from .maps import Map, Unit, map_options
from .teaching import UNTAUGHT, Teaching, teaching_by, teaching_of

_SAVED = " The recipe now holds its map: to teach it afresh, delete the [[taught]] table at its end."


def add_check(
    path: Path, heights: HeightMap, check: RecipeCheck, numbered: bool = False, placement: Placement | None = None
) -> None:
    """To the recipe in that file, which is begun if there is none. If `numbered`, its name gets its place.

    If its positions were chosen on another map, `placement` is that of `heights` there.
    """
    if placement:
        check = check.changed(
            measure=moved(check.measure, pose_of(placement.rotation_deg, placement.shift_um).inverse())
        )
    check = with_least_height(check, heights)
    with WriteLock(path, wait=True):
        known = load_recipe(path) if path.exists() else None
        if numbered:
            check = check.changed(name=f"{check.name} {len(known.checks) + 1 if known else 1}")
        recipe = with_check(known, check, heights) if known else taught(Recipe(name=path.stem, checks=[check]), heights)
        save_recipe(recipe, path)


def run_recipe(
    recipe: Path | str,
    results: Map | Sequence[Map],
    *,
    keep: bool = True,
    teach: bool = False,
    progress: Progress = silent,
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
) -> Series:
    """On maps, their files, or folders of them. A recipe that has no taught map is taught by a lot that agrees on one.

    `teach` vouches for the first map. `keep` keeps each run beside its map, and what was taught in the recipe's file.
    """
    loaded = load_recipe(recipe)
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    lot = lot_of([results] if isinstance(results, Map) else results, options=options)
    return run_on(loaded, lot, Path(recipe) if keep else None, progress, options, teach)


def run_on(
    recipe: Recipe,
    lot: Lot,
    kept_as: Path | None,
    progress: Progress = silent,
    options: MapOptions | None = None,
    teach: bool = False,
) -> Series:
    """Every member gets a run. They are kept if `kept_as` names the recipe's file."""
    teaching = _teaching(recipe, lot.members, options, teach, progress)
    warning, digest = teaching.words, recipe_digest(recipe)
    if kept_as and teaching.recipe:
        problem = _save(recipe, teaching.recipe, kept_as)
        warning, digest = warning + (problem or _SAVED), digest if problem else recipe_digest(teaching.recipe)
    runs, digests, errors = list[RecipeRun](), list[str](), list[FptError]()
    for member in lot.members:
        progress("Measuring", len(runs), len(lot.members))
        try:
            heights = member.opened(options)
        except FptError as error:
            errors.append(error)
            runs.append(unmeasured(recipe, member.path, str(error), member.facts))
            runs[-1].sample = member.name or runs[-1].sample
            digests.append("")
            continue
        runs.append(teaching.run(heights))
        digests.append(heights.digest)
        if kept_as and heights.source.path:
            _keep(heights, runs[-1], digest, kept_as)
    if len(errors) == len(runs):
        raise errors[0]
    progress("Measuring", len(runs), len(runs))
    return series_of(
        runs, lot.order, digests, lot.skipped, [warning] * bool(warning), [each.site for each in lot.members]
    )


def _teaching(
    recipe: Recipe, members: Sequence[Member], options: MapOptions | None, teach: bool, progress: Progress
) -> Teaching:
    def maps() -> Iterator[HeightMap]:
        for done, each in enumerate(members):
            progress("Comparing the samples", done, len(members))
            with suppress(FptError):
                yield each.opened(options)
        progress("Comparing the samples", len(members), len(members))

    if teach:
        return teaching_by(recipe, members[0].opened(options))
    if recipe.taught or len(members) == 1:
        return Teaching(Judge(recipe).run, "" if recipe.taught else UNTAUGHT)
    return teaching_of(recipe, maps())


def _save(before: Recipe, after: Recipe, path: Path) -> str:
    """Returns why it could not."""
    try:
        with WriteLock(path, wait=True):
            if load_recipe(path, before.name) != before:
                raise InputError("it was changed meanwhile.")
            save_taught(after, path)
    except (OSError, FptError) as error:
        return f" That could not be saved in the recipe: {getattr(error, 'strerror', None) or error}"
    return ""


def _keep(heights: HeightMap, run: RecipeRun, digest: str, recipe: Path) -> None:
    try:
        keep_with(
            heights,
            Kept(
                title=run.recipe,
                rows=run_rows(run),
                verdict=run.verdict,
                data=run,
                recipe_digest=digest,
                recipe_file=str(recipe.resolve()),
            ),
        )
    except (OSError, FptError) as error:
        run.warnings.append(
            f"This run could not be kept beside the result: {getattr(error, 'strerror', None) or error}"
        )
