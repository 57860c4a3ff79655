"""The map that a recipe was taught on, packed as text so that the recipe stays one file."""

import base64
import binascii
import zlib
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError
from ...profile import Section
from ..height_map import MOST_PIXELS, HeightMap, Source
from ..measurements.budget import conditions_of
from ..placement.pose import Pose, pose_of
from ..requests import Micron
from ..scene.ground import ground_of

_PLANES = 6  # four bytes of each difference of height, the doubt, and whether the point is missing
_FINEST_STEP_NM = 0.01


class TaughtMap(Section):
    """Written when a recipe is taught. Delete these tables to have it taught afresh."""

    name: str = Field(description="Of the file.")
    digest: str = Field(description="Of its data.")
    shape: tuple[int, int] = Field(description="Rows and columns.")
    pitch_um: tuple[float, float]
    rotation_deg: float = Field(default=0.0, description="From the checks' positions to this map's, with `shift_um`.")
    shift_um: tuple[Micron, Micron] = (0.0, 0.0)
    conditions: dict[str, Any] = Field(default={}, description="What its uncertainties follow from.")
    step_nm: float = Field(gt=0, description="To which its heights are rounded.")
    packed: str = Field(repr=False, description="Its heights and marks, compressed.")

    @model_validator(mode="after")
    def _of_a_size(self) -> Self:
        if min(self.shape) < 2 or self.shape[0] * self.shape[1] > MOST_PIXELS or min(self.pitch_um) <= 0:
            raise ValueError("no map has this shape and pitch")
        return self

    @property
    def pose(self) -> Pose:
        return pose_of(self.rotation_deg, self.shift_um)

    @classmethod
    def of(cls, heights: HeightMap, pose: Pose) -> Self:
        missing, relief = np.isnan(heights.relief_nm), np.nan_to_num(heights.relief_nm)
        step = max(ground_of(heights).roughness_nm / 2, _FINEST_STEP_NM, float(np.abs(relief).max()) / 2**22)
        step = float(f"{step:.2g}")
        rises = np.diff(np.rint(relief / np.float32(step)).astype("<i4"), axis=1, prepend=np.int32(0))
        folded = ((rises << 1) ^ (rises >> 31)).astype("<i4").view(np.uint8).reshape(*heights.shape, 4)
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
        planes = (*np.moveaxis(folded, 2, 0), heights.doubt, missing)
        packed = b"".join([*(packer.compress(each.tobytes()) for each in planes), packer.flush()])
        return cls(
            name=heights.source.name,
            digest=heights.digest,
            shape=heights.shape,
            pitch_um=heights.pitch_um,
            rotation_deg=pose.rotation_deg,
            shift_um=(pose.shift_um[0], pose.shift_um[1]),
            conditions=conditions_of(heights),
            step_nm=step,
            packed=base64.b64encode(packed).decode(),
        )

    def unpacked(self) -> HeightMap:
        try:
            unpacker = zlib.decompressobj()
            data = unpacker.decompress(base64.b64decode(self.packed), _PLANES * self.shape[0] * self.shape[1] + 1)
            planes = np.frombuffer(data if unpacker.eof else b"", np.uint8).reshape(_PLANES, *self.shape)
        except (zlib.error, binascii.Error, ValueError) as error:
            raise InputError(
                "The recipe's taught map is damaged. Copy the recipe again, or delete its [[taught]] tables."
            ) from error
        folded = np.ascontiguousarray(np.moveaxis(planes[:4], 0, 2)).view("<i4")[..., 0]
        height = np.cumsum((folded >> 1) ^ -(folded & 1), axis=1, dtype=np.int32).astype(np.float32)
        height *= np.float32(self.step_nm)
        height[planes[5] > 0] = np.nan
        source = Source(self.name, solved=bool(self.conditions), summary=self.conditions)
        return HeightMap(height, self.pitch_um, doubt=planes[4], source=source)
