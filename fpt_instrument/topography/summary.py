"""The closing account of a reconstruction."""

from typing import Any

import numpy as np

from ..storage.result import DOUBT_TEXT, Doubt
from .assembly import Images

_KEPT_PIXELS = 1_000_000


class Tally:
    """Statistics of the result, gathered as its rows go by."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._stride = int(np.sqrt(shape[0] * shape[1] / _KEPT_PIXELS)) + 1
        self._doubts = np.zeros(256, np.int64)
        self._kept: list[np.ndarray] = []

    def add(self, images: Images) -> None:
        if "height_nm" in images:
            self._doubts += np.bincount(images["doubt"].ravel(), minlength=256)
            height, uncertainty, doubt = (
                images[name][:: self._stride, :: self._stride] for name in ("height_nm", "uncertainty_nm", "doubt")
            )
            self._kept.append(np.stack([height[doubt == 0], uncertainty[doubt == 0]]))

    def figures(self) -> dict[str, Any]:
        if not self._kept:
            return {}
        shares, (height, uncertainty) = self._doubts / self._doubts.sum(), np.concatenate(self._kept, axis=1)
        reasons = {text: round(float(shares[np.arange(256) & bit > 0].sum()), 5) for bit, text in DOUBT_TEXT.items()}
        return {
            "reliable_share": round(float(shares[0]), 5),
            "doubt_shares": {text: share for text, share in reasons.items() if share},
            "height_span_nm": [round(float(each), 1) for each in np.percentile(height, (0.05, 99.95))]
            if height.size
            else None,
            "typical_uncertainty_nm": round(float(np.median(uncertainty)), 2) if height.size else None,
        }

    def warnings(self) -> list[str]:
        """Edges are doubted on every stepped sample, and are no cause for alarm."""
        if not self._kept:
            return []
        serious = self._doubts[np.arange(256) & ~int(Doubt.EDGE) > 0].sum() / self._doubts.sum()
        reasons = {
            text: share for text, share in self.figures()["doubt_shares"].items() if text != DOUBT_TEXT[Doubt.EDGE]
        }
        if serious < 0.05:
            return []
        return [
            f"{serious:.0%} of the heights cannot be trusted. The commonest reason: "
            f"{max(reasons, key=reasons.__getitem__)}."
        ]
