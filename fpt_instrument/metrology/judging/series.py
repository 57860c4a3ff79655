"""One recipe over a lot: each quantity's mean, spread, drift and capability."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..records import Record
from .readings import Verdict
from .runs import Bounds, Finding, RecipeRun, overall

Order = Literal["time", "name", "given"]

_RANGE_PER_SIGMA = 1.128  # d₂: the mean gap between two draws of a normal distribution


class Trend(Record):
    """Only the values that are not in doubt count."""

    check: str
    quantity: str
    limit: Bounds
    values_: list[float | None]
    count: int
    mean: float | None
    minimum: float | None = None
    maximum: float | None = None
    standard_deviation: float | None = None
    repeatability: float | None  # the standard deviation again, which deserves the name only on one sample
    drift_per_sample: float | None
    short_term_deviation: float | None = None  # from the mean gap between neighbours in the series
    cpk: float | None = None  # by the short-term deviation
    ppk: float | None = None  # by the standard deviation


class Series(Record):
    recipe: str
    verdict: Verdict
    runs: list[RecipeRun]
    trends: list[Trend]
    order: Order = "given"
    one_sample: bool = False  # every run bears the same sample's name and die


def series_of(runs: Sequence[RecipeRun], order: Order = "given") -> Series:
    samples = {(run.sample, run.lot, run.wafer, str(run.die)) for run in runs}
    return Series(
        recipe=runs[0].recipe,
        verdict=overall(run.verdict for run in runs),
        runs=list(runs),
        trends=[_trend(findings) for findings in zip(*(run.findings for run in runs), strict=True)],
        order=order,
        one_sample=len(samples) == 1 and bool(runs[0].sample),
    )


def _trend(findings: Sequence[Finding]) -> Trend:
    sound = [(at, each.value) for at, each in enumerate(findings) if each.sound]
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
        repeatability=deviation,
        drift_per_sample=float(np.polyfit(places, np.subtract(values, values[0]), 1)[0]) if len(values) > 2 else None,
        short_term_deviation=short_term,
        cpk=capability(short_term),
        ppk=capability(deviation),
    )
