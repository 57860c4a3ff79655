"""A lot's verdicts from the runs that are kept with its maps: those of every recipe, as far as they still hold."""

from contextlib import suppress
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from ..errors import FptError
from ..metrology.height_map import HeightMap
from ..metrology.judging.runs import Finding, RecipeRun, overall, run_of
from ..metrology.judging.series import Series, series_of
from ..storage.kept import Kept, runs_with
from ..storage.maps.raw import MapOptions
from .keeping import dated
from .lots import Lot

_RUN = TypeAdapter(RecipeRun)
_NOT_RUN = "This recipe has not been run on this sample."


def _last_runs(heights: HeightMap) -> dict[str, tuple[Kept, RecipeRun]]:
    """By recipe, which is known by its file or else by its name."""
    found: dict[str, tuple[Kept, RecipeRun]] = {}
    for entry in dated(runs_with(heights.source), heights.source, lambda: heights.digest):
        with suppress(ValidationError):
            run = _RUN.validate_python(entry.data)
            for key, (earlier, own) in list(found.items()):  # the same recipe, from another place or from none
                if own.recipe == run.recipe and (
                    not earlier.recipe_file or earlier.recipe_digest == entry.recipe_digest
                ):
                    del found[key]
            found[entry.recipe_file or run.recipe] = entry, run
    return found


def other_verdicts(heights: HeightMap, recipe: Path) -> list[str]:
    """For a report by one recipe: what every other has found."""
    return [
        f"By the recipe “{run.recipe}”, on {entry.time[:10]}: "
        + (f"out of date. {entry.stale}" if entry.stale else f"{run.verdict}.")
        for key, (entry, run) in _last_runs(heights).items()
        if key != str(recipe.resolve())
    ]


def kept_series(lot: Lot, options: MapOptions | None) -> Series | None:
    """As one run for each member. A recipe that was run on any member must hold for all, or they cannot tell."""
    kept, runs, digests, problems = list[dict[str, tuple[Kept, RecipeRun]]](), list[RecipeRun](), [], []
    keys: dict[str, str] = {}
    for member in lot.members:
        facts, digest, problem, own = member.facts, "", "", {}
        try:
            heights = member.opened(options, layers=())
            facts, digest, own = heights.source.summary, heights.digest, _last_runs(heights)
        except FptError as error:
            problem = str(error)
        # A recipe that was copied elsewhere is still the same.
        kept.append({keys.setdefault(pair[0].recipe_digest or key, key): pair for key, pair in own.items()})
        digests.append(digest)
        problems.append(problem)
        runs.append(run_of("", member.path, {**facts, "sample": member.name or facts.get("sample")}, [], None, []))
    every = sorted(
        ((key, *pair) for own in kept for key, pair in own.items()), key=lambda each: (not each[1].stale, each[1].time)
    )
    if not (latest := {key: run for key, _, run in every}):
        return None
    for run, own, problem in zip(runs, kept, problems, strict=True):
        for key, model in latest.items():
            entry, found = own.get(key) or (None, model)
            reason = problem or (_NOT_RUN if not entry else entry.stale and f"The run is out of date. {entry.stale}")
            if not reason and _outline(found) != _outline(model):
                reason = "The run is out of date. The recipe was another when it was run on other samples."
            findings = [_blanked(each, reason) for each in model.findings] if reason else found.findings
            prefix = f"{model.recipe}: " * (len(latest) > 1)
            run.findings += [Finding(**{**each, "check": prefix + each.check}) for each in findings]
            run.placement = run.placement or (None if reason else found.placement)
        run.recipe = " and ".join(each.recipe for each in latest.values())
        run.verdict = overall(each.verdict for each in run.findings)
    return series_of(runs, lot.order, digests, lot.skipped, sites=[each.site for each in lot.members])


def _outline(run: RecipeRun) -> list[tuple[object, ...]]:
    return [(each.check, each.quantity, each.limit) for each in run.findings]


def _blanked(finding: Finding, reason: str) -> Finding:
    return Finding(check=finding.check, quantity=finding.quantity, limit=finding.limit, reason=reason)
