"""The closing account of a reconstruction."""

from typing import Any

import numpy as np

from ...doubt import DOUBT_TEXT, Doubt

_KEPT_PIXELS = 1_000_000


class Tally:
    """Statistics of the result, gathered as its rows go by."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._stride = int(np.sqrt(shape[0] * shape[1] / _KEPT_PIXELS)) + 1
        self._doubts = np.zeros(256, np.int64)
        self._kept: list[np.ndarray] = []

    def add(self, images: dict[str, np.ndarray]) -> None:
        self._doubts += np.bincount(images["doubt"].ravel(), minlength=256)
        if "height_nm" in images:
            height, uncertainty, doubt = (
                images[name][:: self._stride, :: self._stride] for name in ("height_nm", "uncertainty_nm", "doubt")
            )
            self._kept.append(np.stack([height[doubt == 0], uncertainty[doubt == 0]]))

    def _reasons(self) -> dict[Doubt, float]:
        shares = self._doubts / self._doubts.sum()
        return {bit: round(float(shares[np.arange(256) & bit > 0].sum()), 5) for bit in DOUBT_TEXT}

    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "reliable_share": round(float(self._doubts[0] / self._doubts.sum()), 5),
            "doubt_shares": {DOUBT_TEXT[bit]: share for bit, share in self._reasons().items() if share},
        }
        if self._kept:
            height, uncertainty = np.concatenate(self._kept, axis=1)
            figures["height_span_nm"] = figures["typical_uncertainty_nm"] = None
            if height.size:
                figures["height_span_nm"] = [round(float(each), 1) for each in np.percentile(height, (0.05, 99.95))]
                figures["typical_uncertainty_nm"] = round(float(np.median(uncertainty)), 2)
        return figures

    def warnings(self) -> list[str]:
        """Edges are doubted on every stepped sample, and are no cause for alarm."""
        serious = self._doubts[np.arange(256) & ~int(Doubt.EDGE) > 0].sum() / self._doubts.sum()
        if serious < 0.05:
            return []
        reasons = self._reasons() | {Doubt.EDGE: 0.0}
        commonest = DOUBT_TEXT[max(reasons, key=reasons.__getitem__)]
        what = "heights" if self._kept else "field"
        return [f"{serious:.0%} of the {what} cannot be trusted. The commonest reason: {commonest}."]
