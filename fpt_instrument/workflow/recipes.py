"""Running a recipe on a lot of maps, and adding to one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import FptError, InputError
from ..metrology.height_map import HeightMap
from ..metrology.judging.judge import Judge, taught, with_check
from ..metrology.judging.recipe import Recipe, RecipeCheck, with_least_height
from ..metrology.judging.runs import RecipeRun, unmeasured, withhold_passes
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
from .teaching import Teacher, chosen_teacher, teacher_among

_SAVED = " The recipe now holds its map: to teach it afresh, delete the [[taught]] table at its end."
_UNTAUGHT = (
    "The recipe holds no map of a good sample, so it cannot know what is missing, moved or added. Teach it on a good "
    "sample, with --teach."
)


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
    """On maps, their files, or folders of them. A recipe that has no taught map is taught by a lot's first good one.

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
    judge, warnings, digest = Judge(recipe), list[str](), recipe_digest(recipe)
    if teacher := _teacher(recipe, lot.members, options, teach):
        judge = teacher.judge
        warnings.append(f"{judge.recipe.taught[0].name or 'The first map'} was taken as the good sample.")
        if kept_as and teacher.is_good:
            warnings[0] += _saved(recipe, judge.recipe, kept_as)
            digest = recipe_digest(judge.recipe if warnings[0].endswith(_SAVED) else recipe)
        elif kept_as:
            warnings[0] += " It is not known to be good, so the recipe does not keep it."
    elif not recipe.taught:
        warnings.append(_UNTAUGHT)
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
        runs.append(judge.run(heights))
        if teacher and teacher.against and heights.digest == judge.recipe.taught[0].digest:
            withhold_passes(runs[-1], teacher.against)
        digests.append(heights.digest)
        if kept_as and heights.source.path:
            _keep(heights, runs[-1], digest, kept_as)
    if len(errors) == len(runs):
        raise errors[0]
    progress("Measuring", len(runs), len(runs))
    return series_of(runs, lot.order, digests, lot.skipped, warnings, [each.site for each in lot.members])


def _teacher(recipe: Recipe, members: Sequence[Member], options: MapOptions | None, teach: bool) -> Teacher | None:
    def maps() -> Iterator[HeightMap]:
        for each in members:
            with suppress(FptError):
                yield each.opened(options)

    if teach:
        return chosen_teacher(recipe, members[0].opened(options))
    return teacher_among(recipe, maps) if not recipe.taught and len(members) > 1 else None


def _saved(before: Recipe, after: Recipe, path: Path) -> str:
    try:
        with WriteLock(path, wait=True):
            if load_recipe(path, before.name) != before:
                raise InputError("it was changed meanwhile.")
            save_taught(after, path)
    except (OSError, FptError) as error:
        return f" That could not be saved in the recipe: {getattr(error, 'strerror', None) or error}"
    return _SAVED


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
