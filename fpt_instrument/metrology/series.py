"""One recipe over many samples: each quantity's mean, repeatability and trend."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, Field

from .recipe import Limit, RecipeRun, Verdict, overall


class Trend(BaseModel):
    check: str
    quantity: str
    limit: Limit
    values: list[float | None]
    count: int = Field(description="Of the values that are not in doubt, which alone count below.")
    mean: float | None
    repeatability: float | None = Field(description="Their standard deviation.")
    drift_per_sample: float | None


class Series(BaseModel):
    recipe: str
    verdict: Verdict
    runs: list[RecipeRun]
    trends: list[Trend]


def series_of(runs: Sequence[RecipeRun]) -> Series:
    trends = []
    for findings in zip(*(run.findings for run in runs), strict=True):
        sound = [(at, each.value) for at, each in enumerate(findings) if each.sound]
        places, values = np.reshape(np.array(sound, float), (-1, 2)).T
        trends.append(
            Trend(
                **findings[0].model_dump(include={"check", "quantity", "limit"}),
                values=[each.value for each in findings],
                count=len(values),
                mean=values.mean() if len(values) else None,
                repeatability=values.std(ddof=1) if len(values) > 1 else None,
                drift_per_sample=np.polyfit(places, values, 1)[0] if len(values) > 2 else None,
            )
        )
    return Series(recipe=runs[0].recipe, verdict=overall([run.verdict for run in runs]), runs=list(runs), trends=trends)
