"""One recipe over a lot: each quantity's mean, spread, drift and capability."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..records import Record
from .readings import Verdict
from .runs import Bounds, Finding, RecipeRun, Standing, overall

Order = Literal["time", "name", "given"]

_RANGE_PER_SIGMA = 1.128  # d₂: the mean gap between two draws of a normal distribution
_LEFT_OUT: dict[Standing, str] = {
    "repeated": "Maps with the same data as an earlier one are left out of the lot's figures: {}.",
    "retested": "Only a die's last run is in the lot's figures. Earlier runs, whose verdicts still count: {}.",
}


class Trend(Record):
    """Only values that are not in doubt count, and each sample once."""

    check: str
    quantity: str
    limit: Bounds
    values_: list[float | None]
    count: int
    mean: float | None
    minimum: float | None = None
    maximum: float | None = None
    standard_deviation: float | None = None
    drift_per_sample: float | None
    short_term_deviation: float | None = None  # from the mean gap between neighbours in the series
    cpk: float | None = None  # by the short-term deviation
    ppk: float | None = None  # by the standard deviation


class Skipped(Record):
    """A file among the lot that is no sample of it."""

    file: str
    reason: str


class Series(Record):
    recipe: str
    verdict: Verdict  # the worst of all its runs', whatever their standing
    runs: list[RecipeRun]  # one for each member, with a map or not
    trends: list[Trend]
    order: Order = "given"
    one_sample: bool = False  # every run bears the same sample's name and die
    skipped: list[Skipped] = []
    warnings: list[str] = []


def series_of(
    runs: Sequence[RecipeRun],
    order: Order,
    digests: Sequence[str],
    skipped: Sequence[Skipped] = (),
    warnings: Sequence[str] = (),
    sites: Sequence[str] = (),
) -> Series:
    """`digests` are of each run's data, and empty where there was none."""
    samples = {(run.sample, run.lot, run.wafer, str(run.die)) for run in runs}
    dies = [(run.lot, run.wafer, *run.die) if run.die else () for run in runs]
    dies = [die and (*die, site) for die, site in zip(dies, sites, strict=True)] if sites else dies
    first = {digest: at for at, digest in reversed(list(enumerate(digests)))}
    is_repeat = [bool(digest) and first[digest] != at for at, digest in enumerate(digests)]
    last = {die: at for at, die in enumerate(dies) if digests[at] and not is_repeat[at]}
    for at, (run, die) in enumerate(zip(runs, dies, strict=True)):
        # One die measured many times is a study of repeatability, in which every run counts.
        is_retested = bool(die) and len(set(dies)) > 1 and last.get(die, at) > at
        run.standing = "repeated" if is_repeat[at] else "retested" if is_retested else "counted"
    counts, is_counted = Counter(run.standing for run in runs), [run.standing == "counted" for run in runs]
    notes = [words.format(counts[standing]) for standing, words in _LEFT_OUT.items() if counts[standing]]
    return Series(
        recipe=runs[0].recipe,
        verdict=overall(run.verdict for run in runs),
        runs=list(runs),
        trends=[_trend(findings, is_counted) for findings in zip(*(run.findings for run in runs), strict=True)],
        order=order,
        one_sample=len(samples) == 1 and bool(runs[0].sample),
        skipped=list(skipped),
        warnings=[*warnings, *notes],
    )


def _trend(findings: Sequence[Finding], is_counted: Sequence[bool]) -> Trend:
    counted = [each for each, counts in zip(findings, is_counted, strict=True) if counts]
    sound = [(at, each.value) for at, each in enumerate(counted) if each.sound]
    places, values = np.reshape(np.array(sound, float), (-1, 2)).T
    limit, some, several = findings[0].limit, len(values) > 0, len(values) > 1
    deviation = float(values.std(ddof=1)) if several else None
    short_term = float(np.abs(np.diff(values)).mean()) / _RANGE_PER_SIGMA if several else None

    def capability(spread: float | None) -> float | None:
        rooms = [
            sign * (values.mean() - bound)
            for sign, bound in ((1, limit.min), (-1, limit.max))
            if spread and bound is not None
        ]
        return float(min(rooms) / (3 * spread)) if spread and rooms else None

    return Trend(
        check=findings[0].check,
        quantity=findings[0].quantity,
        limit=limit,
        values_=[each.value for each in findings],
        count=len(values),
        mean=float(values.mean()) if some else None,
        minimum=float(values.min()) if some else None,
        maximum=float(values.max()) if some else None,
        standard_deviation=deviation,
        drift_per_sample=float(np.polyfit(places, np.subtract(values, values[0]), 1)[0]) if len(values) > 2 else None,
        short_term_deviation=short_term,
        cpk=capability(short_term),
        ppk=capability(deviation),
    )
