"""A sample's materials: layers from the top down, one of them patterned, on a substrate."""

import csv
import re
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from ..profile import WAVELENGTH_LIMITS_NM, Section

MOST_PATTERNED_NM = 3000.0  # thicker films lose their fringes under an LED's bandwidth
_OPAQUE_K, _OPAQUE_UNCERTAINTY, _CLEAR_UNCERTAINTY = 1.0, 0.04, 0.003
_BEYOND_NM = 30.0  # a table serves this far past its ends
_ALIASES = {
    "silicon": "Si",
    "poly": "poly-Si",
    "polysilicon": "poly-Si",
    "oxide": "SiO2",
    "nitride": "Si3N4",
    "photoresist": "resist",
    "aluminium": "Al",
    "aluminum": "Al",
    "copper": "Cu",
    "gold": "Au",
    "chrome": "Cr",
    "chromium": "Cr",
    "tungsten": "W",
}
_SHORT_LAYER = re.compile(r"(?P<material>[^:]+):\s*(?P<nm>\d+(\.\d*)?)\s*(nm)?\s*(?P<patterned>:\s*patterned)?", re.I)

_IndexRow = tuple[
    Annotated[float, Field(ge=WAVELENGTH_LIMITS_NM[0] / 2, le=10 * WAVELENGTH_LIMITS_NM[1])],
    Annotated[float, Field(gt=0, le=20)],
    Annotated[float, Field(ge=0, le=50)],
]


@cache
def shipped_indices() -> dict[str, np.ndarray]:
    """Rows of nm, n and k. docs/guides/films.md credits each."""
    head, *rows = csv.reader(files(__package__).joinpath("indices.csv").read_text().splitlines())
    return {n[0]: np.array([head[2:], n[2:], k[2:]], float).T for n, k in zip(rows[::2], rows[1::2], strict=True)}


def _known(name: str) -> str:
    typed = name.strip().translate(str.maketrans("₂₃₄", "234")).lower()
    if found := (_ALIASES | {each.lower(): each for each in shipped_indices()}).get(typed):
        return found
    raise ValueError(f"there is no material '{name}'; choose {', '.join(shipped_indices())}, or give an index")


class Medium(Section):
    material: Annotated[str, AfterValidator(_known)] | None = Field(
        default=None, description="A shipped material. Give this or `index`."
    )
    index: list[_IndexRow] | None = Field(
        default=None, min_length=1, max_length=500, description="Rows of nm, n, k; or in a file, the name of a table."
    )
    index_uncertainty: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Standard, of n and of k. By default 0.3 % of a clear material's n, and 0.04 for an opaque one.",
    )

    @field_validator("index", mode="before")
    @classmethod
    def _in_nm(cls, rows: Any) -> Any:
        first = rows[0] if isinstance(rows, list) and rows else None
        if isinstance(first, list | tuple) and first and isinstance(first[0], int | float) and 0 < first[0] < 20:
            raise ValueError(
                f"wavelengths are in nm, and {first[0]:g} looks like µm; multiply them by 1,000, or name the file"
            )
        return rows

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.material is None) == (self.index is None):
            raise ValueError("give either a material or an index")
        return self

    @property
    def table(self) -> np.ndarray:
        return shipped_indices()[self.material] if self.material else np.array(sorted(self.index or []))

    def covers(self, wavelength_nm: float) -> bool:
        """A single row stands for every wavelength."""
        known = self.table[:, 0]
        return len(known) == 1 or bool(known[0] - _BEYOND_NM <= wavelength_nm <= known[-1] + _BEYOND_NM)

    def index_at(self, wavelength_nm: np.ndarray) -> np.ndarray:
        """n + ik."""
        known, n, k = self.table.T
        return np.interp(wavelength_nm, known, n + 1j * k)

    def with_index_error(self, n_error: float, k_error: float) -> Self:
        """The errors are in standard uncertainties. A clear material stays clear."""
        known, n, k = self.table.T
        is_opaque = k > _OPAQUE_K
        usual = np.where(is_opaque, _OPAQUE_UNCERTAINTY, _CLEAR_UNCERTAINTY * n)
        spread = usual if self.index_uncertainty is None else self.index_uncertainty
        rows = np.column_stack([known, n + n_error * spread, k + k_error * spread * is_opaque])
        return self.model_copy(update={"material": None, "index": rows.tolist()})


class Inlay(Medium):
    offset_nm: float = Field(
        default=0.0, ge=-100, le=100, description="Added to its heights: an AFM's reading of one, less ours."
    )
    offset_uncertainty_nm: float = Field(default=0.0, ge=0, le=100, description="Standard, of that offset.")


class Layer(Medium):
    thickness_nm: float = Field(ge=0.1, le=20_000)
    patterned: bool = Field(
        default=False, description="Whether the pattern changes its thickness. Exactly one layer is."
    )


class Stack(Section):
    """Also from its short form: SiO2:300/Si, or Si3N4:50/SiO2:300:patterned/Si if it is not the top layer.

    Inlays follow with a plus: SiO2:550/Si+Cu.
    """

    layers: list[Layer] = Field(min_length=1, max_length=12, description="From the top down.")
    substrate: Medium
    inlays: list[Inlay] = Field(
        default=[], max_length=4, description="Opaque, and in place of the layers here and there."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, data: Any) -> Any:
        if not isinstance(data, str):
            return data
        layered, *inlays = data.split("+")
        *above, substrate = layered.split("/")
        parts = [_SHORT_LAYER.fullmatch(each.strip()) for each in above]
        if not (parts and all(parts)):
            raise ValueError("a stack's short form gives each layer's material and nm, then the substrate: SiO2:300/Si")
        layers = [
            {"material": each["material"], "thickness_nm": float(each["nm"]), "patterned": bool(each["patterned"])}
            for each in filter(None, parts)
        ]
        if not any(each["patterned"] for each in layers):
            layers[0]["patterned"] = True
        return {
            "layers": layers,
            "substrate": {"material": substrate},
            "inlays": [{"material": each} for each in inlays],
        }

    @model_validator(mode="after")
    def _one_patterned(self) -> Self:
        if (count := sum(layer.patterned for layer in self.layers)) != 1:
            raise ValueError(f"exactly one layer must have `patterned = true`, and {count} have")
        if not 5 <= self.nominal_nm <= MOST_PATTERNED_NM:
            raise ValueError(f"the patterned layer must be 5 to {MOST_PATTERNED_NM:,.0f} nm thick")
        return self

    @property
    def nominal_nm(self) -> float:
        return next(layer.thickness_nm for layer in self.layers if layer.patterned)

    def has_clear_walls(self, wavelength_nm: np.ndarray) -> bool:
        """Whether light passes into the layer that is patterned."""
        patterned = next(layer for layer in self.layers if layer.patterned)
        return bool((patterned.index_at(wavelength_nm).imag < _OPAQUE_K).any())

    def words(self) -> str:
        layers = [
            f"{each.material or 'own index'} {each.thickness_nm:g} nm{', patterned,' * each.patterned}"
            for each in self.layers
        ]
        inlaid = " and ".join(each.material or "own index" for each in self.inlays)
        return " on ".join([*layers, self.substrate.material or "own index"]) + f", inlaid with {inlaid}" * bool(inlaid)

    @property
    def media(self) -> list[Medium]:
        return [*self.layers, self.substrate, *self.inlays]

    def with_index_errors(self, errors: np.ndarray) -> Self:
        """Two for each of the `media`."""
        if not errors.any():
            return self
        media = [each.with_index_error(*own) for each, own in zip(self.media, errors.reshape(-1, 2), strict=True)]
        count = len(self.layers)
        return self.model_copy(
            update={"layers": media[:count], "substrate": media[count], "inlays": media[count + 1 :]}
        )
