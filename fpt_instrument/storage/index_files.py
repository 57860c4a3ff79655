"""Refractive indices as refractiveindex.info offers them: YAML or CSV, with wavelengths in µm."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import InputError
from ..profile import WAVELENGTH_LIMITS_NM
from .text import read_text

_MOST_ROWS = 500
_LONGEST_UM = 100.0  # a table that begins beyond this is in nm
Curves = dict[str, np.ndarray]  # rows of wavelength and value, for "n" and perhaps "k"


def read_index(path: Path) -> list[tuple[float, float, float]]:
    """Rows of nm, n and k, over the wavelengths that an LED may have."""
    text = read_text(path)
    try:
        curves = _from_yaml(yaml.safe_load(text)) if re.search(r"^DATA:", text, re.M) else _from_table(text)
        n, k = curves["n"], curves.get("k", np.array([[1.0, 0.0]]))
    except (yaml.YAMLError, RecursionError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} holds no table of n. Download it from refractiveindex.info as YAML or CSV."
        ) from error
    n, k = (each[np.argsort(each[:, 0])] for each in (n, k))
    if any((np.diff(each[:, 0]) == 0).any() for each in (n, k)):
        raise InputError(f"{path} gives one wavelength twice. Keep one of the two rows.")
    per_unit = 1e3 if n[0, 0] < _LONGEST_UM else 1.0
    at = n[(per_unit * n[:, 0] >= WAVELENGTH_LIMITS_NM[0] / 2) & (per_unit * n[:, 0] <= 2 * WAVELENGTH_LIMITS_NM[1]), 0]
    if not len(at):
        raise InputError(f"{path} runs from {per_unit * n[0, 0]:g} to {per_unit * n[-1, 0]:g} nm, where no LED is.")
    at = np.geomspace(at[0], at[-1], _MOST_ROWS) if len(at) > _MOST_ROWS else at
    return [
        (round(per_unit * each, 4), float(np.interp(each, *n.T)), float(np.interp(each, *k.T))) for each in at.tolist()
    ]


def _rows(text: str) -> np.ndarray:
    """With a comma between the numbers, or within them."""
    lines = [line.replace('"', "").strip() for line in text.splitlines()]
    cells = (
        re.split(r"[;\s]+", line.replace(",", ".")) if re.search(r"\d[;\s]+\d", line) else line.split(",")
        for line in lines
    )
    return np.array([[float(each) for each in row if each.strip()] for row in cells if row[0].strip()])


def _from_table(text: str) -> Curves:
    """Each block follows a heading such as `wl,n`, `wl,k` or `wl,n,k`."""
    before, *parts = re.split(r'^[\s"#]*([A-Za-zλ].*)$', text, flags=re.M)
    curves: Curves = {}
    for heading, block in [("", before), *zip(parts[::2], parts[1::2], strict=True)]:
        if (rows := _rows(block)).size:
            names = re.findall(r"\b[nk]\b", heading.lower()) or ["n", "k"]
            curves |= {name: rows[:, [0, at]] for at, name in enumerate(names[: rows.shape[1] - 1], 1)}
    return curves


def _from_yaml(data: Any) -> Curves:
    curves: Curves = {}
    for entry in data["DATA"]:
        kind, which = entry["type"].split()
        if kind == "tabulated":
            curves |= {name: _rows(entry["data"])[:, [0, at]] for at, name in enumerate(which, 1)}
        else:
            shortest, longest = map(float, str(entry.get("wavelength_range") or entry["range"]).split())
            um = np.geomspace(shortest, min(longest, max(WAVELENGTH_LIMITS_NM[1] / 1e3, 2 * shortest)), _MOST_ROWS)
            curves["n"] = np.c_[um, _by_formula(int(which), np.array(str(entry["coefficients"]).split(), float), um)]
    return curves


def _by_formula(number: int, given: np.ndarray, um: np.ndarray) -> np.ndarray:
    """The database's formulas 1 to 5: two of Sellmeier's, a polynomial, its own, and Cauchy's."""
    c = np.pad(given, (0, max(17 - len(given), 0)))

    def powers(first: int) -> np.ndarray:
        return np.sum([factor * um**power for factor, power in c[first:17].reshape(-1, 2)], axis=0)

    if number in (1, 2):
        poles = (strength * um**2 / (um**2 - pole ** (3 - number)) for strength, pole in c[1:17].reshape(-1, 2))
        return np.sqrt(1 + c[0] + sum(poles))
    if number == 4:
        poles = (a * um**b / (um**2 - base**power) for a, b, base, power in c[1:9].reshape(2, 4) if a)
        return np.sqrt(c[0] + sum(poles) + powers(9))
    if number in (3, 5):
        return (c[0] + powers(1)) ** (0.5 if number == 3 else 1)
    raise InputError(f"Dispersion formula {number} is not known here. Download that material as CSV instead.")
