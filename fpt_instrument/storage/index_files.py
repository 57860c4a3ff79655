"""Refractive indices from a file: refractiveindex.info's YAML or CSV, or a table with named columns."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import InputError
from ..profile import WAVELENGTH_LIMITS_NM
from .maps.raw import NM_PER_UNIT, unit_named
from .text import read_text

_MOST_ROWS = 500
_LONGEST_UM = 100.0  # a table of no stated unit that begins beyond this is not in µm
_EV_NM = 1239.841984
_NOISE_IN_K = 0.1  # a measured k of a clear material may lie this far below zero
_SAME_INDEX = 0.05  # of |n + ik|: where two measurements meet, a table may give both
_NAMES = {
    "n": r"n|n ?real|re ?n|(refractive )?index( n)?",
    "k": r"k|κ|kappa|n ?imag|im ?n|extinction( coefficient)?( [kκ])?",
    "wavelength": r"(wl|wvl|λ|lambda|lam|wavelengths?|wellenlänge)\b.*|nm|[uµμ]m|microns?|å|angstroms?",
    "energy": r"((photon )?energy |e )?ev",
}
Curves = dict[str, np.ndarray]  # rows of nm and value, for "n" and perhaps "k"


def read_index(path: Path) -> list[tuple[float, float, float]]:
    """Rows of nm, n and k, over the wavelengths that an LED may have."""
    text = read_text(path)
    try:
        curves = _from_yaml(yaml.safe_load(text)) if re.search(r"^DATA:", text, re.M) else _from_table(path, text)
        n, k = curves["n"], curves.get("k", np.array([[1.0, 0.0]]))
    except (yaml.YAMLError, RecursionError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} holds no table of n. Download it from refractiveindex.info as YAML or CSV."
        ) from error
    shortest, longest = max(n[:, 0].min(), WAVELENGTH_LIMITS_NM[0]), min(n[:, 0].max(), WAVELENGTH_LIMITS_NM[1])
    if shortest > longest or (shortest == longest and np.ptp(n[:, 0])):
        raise InputError(
            f"{path} runs from {n[:, 0].min():g} to {n[:, 0].max():g} nm, where no LED is. "
            "If its unit is another, name that in its heading."
        )
    at = np.unique(np.clip(n[:, 0], shortest, longest))
    at = np.geomspace(shortest, longest, _MOST_ROWS) if len(at) > _MOST_ROWS else at
    size = np.hypot(*(np.interp(at, *each[np.argsort(each[:, 0])].T) for each in (n, k)))
    n_at, k_at = (_sampled(path, each, at, _SAME_INDEX * size) for each in (n, k))
    if k_at.min() < -_NOISE_IN_K:
        raise InputError(f"{path} gives k as {k_at.min():g} at {at[k_at.argmin()]:g} nm. Write the index as n + ik.")
    return list(zip(at.round(4).tolist(), n_at.tolist(), np.maximum(k_at, 0).tolist(), strict=True))


def _sampled(path: Path, curve: np.ndarray, at_nm: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """Rows of one wavelength are averaged, if they agree."""
    known, which = np.unique(curve[:, 0].round(3), return_inverse=True)
    means = np.bincount(which, curve[:, 1]) / np.bincount(which)
    apart = 2 * np.abs(curve[:, 1] - means[which]) > np.interp(curve[:, 0], at_nm, tolerance, np.inf, np.inf)
    if apart.any():
        raise InputError(f"{path} gives {curve[apart.argmax(), 0]:g} nm twice, with values that differ. Keep one row.")
    return np.asarray(np.interp(at_nm, known, means))


def _numbers(line: str) -> list[float]:
    """With a comma between the numbers, or within them."""
    if '"' in line:
        line = re.sub(r'"\s*,|,\s*"', ";", line).replace('"', "")
    cells = re.split(r"[;\s]+", line.replace(",", ".")) if re.search(r"\d[;\s]+[-+.\d]", line) else line.split(",")
    has_note = len(cells) > 3 and re.fullmatch(r"[^\W\d][^\d]{3,}", cells[-1].strip())
    return [float(each) for each in cells[: -1 if has_note else None] if each.strip()]


def _from_table(path: Path, text: str) -> Curves:
    """Each block follows a heading such as `wl,n`, `wl,k` or `nm, eV, n, k`."""
    blocks: list[tuple[int, str, list[list[float]]]] = [(0, "", [])]
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.strip('#% \t,;"')):
            continue
        is_spoilt_row = blocks[-1][2] and line.lstrip()[0] not in "#%" and re.search(r"[,;\s]-?\d[\d.]*$", words)
        if is_spoilt_row or re.match(r'[\s"]*[-+]?[.,]?\d', line):
            try:
                blocks[-1][2].append(row := _numbers(line))
            except ValueError:
                row = []
            if not row or len(row) != len(blocks[-1][2][0]) or not np.isfinite(row).all():
                raise InputError(f"Line {number} of {path}, '{words[:60]}', is not a row like the others. Mend it.")
        elif blocks[-1][1] and not blocks[-1][2] and (unit := re.fullmatch(r"\W*(nm|[uµμ]m|å)\W*", words, re.I)):
            blocks[-1] = (blocks[-1][0], ",".join(_names(blocks[-1][1])).replace(",", f" {unit[1]},", 1), [])
        elif re.search(r"\w", words) is None:
            continue
        elif any(map(_role, _names(words))) or not (blocks[-1][2] or line.lstrip()[0] in "#%"):
            blocks.append((number, words, []))
    curves: Curves = {}
    for number, heading, rows in (each for each in blocks if each[2]):
        found = _columns(
            f"Line {number} of {path}, '{heading[:60]}'," if heading else str(path), heading, np.array(rows)
        )
        if twice := found.keys() & curves.keys():
            raise InputError(f"Line {number} of {path} begins a second table of {min(twice)}. Keep one.")
        curves |= found
    return curves


def _names(heading: str) -> list[str]:
    marked = re.split(r"[,;\t]", heading)
    names = marked if len(marked) > 1 else re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", heading)
    return [" ".join(re.findall(r"[^\W_]+", name.lower())) for name in names]


def _role(name: str) -> str:
    return next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, name)), "")


def _columns(where: str, heading: str, rows: np.ndarray) -> Curves:
    """A column that is not understood is harmless only beside all that is needed."""
    names = _names(heading)
    if not any(map(_role, names)) and len(names) != rows.shape[1]:  # a title, or nothing
        names = ["lambda", "n", "k"]
    roles = [_role(name) for name in names[: rows.shape[1]]]
    lacks = len(roles) < rows.shape[1] or not {"wavelength", "energy"} & {*roles} or not {"n", "k"} & {*roles}
    if lacks or ("" in roles and not {"n", "k"} <= {*roles}) or max(map(roles.count, "nk")) > 1:
        raise InputError(f"{where} does not say what each column holds. Head them as in: wavelength (nm), n, k")
    if "wavelength" in roles:
        nm = rows[:, at := roles.index("wavelength")]
        nm = nm * _nm_per_unit(where, names[at], nm.min())
    else:
        nm = _EV_NM / np.maximum(rows[:, roles.index("energy")], 1e-9)
    return {role: np.c_[nm, rows[:, roles.index(role)]] for role in "nk" if role in roles}


def _nm_per_unit(where: str, name: str, shortest: float) -> float:
    words = [word for word in name.split() if word != "in"]
    if unit := unit_named("å" if words[1:] == ["a"] else words[-1]):
        return NM_PER_UNIT[unit]
    # refractiveindex.info's `wl` is always in µm, and its terahertz tables run through the hundreds.
    if len(words) > 1 or (name == "wl" and shortest >= _LONGEST_UM):
        raise InputError(f"{where} leaves the wavelength's unit in doubt. Name it, as in: wavelength (nm)")
    return 1e3 if shortest < _LONGEST_UM else 1.0


def _from_yaml(data: Any) -> Curves:
    """The database's wavelengths are in µm."""
    curves: Curves = {}
    for entry in data["DATA"]:
        kind, which = entry["type"].split()
        if kind == "tabulated":
            rows = np.array([_numbers(line) for line in entry["data"].splitlines() if line.strip()])
            curves |= {name: np.c_[1e3 * rows[:, 0], rows[:, at]] for at, name in enumerate(which, 1)}
        else:
            shortest, longest = map(float, str(entry.get("wavelength_range") or entry["range"]).split())
            um = np.geomspace(shortest, min(longest, max(WAVELENGTH_LIMITS_NM[1] / 1e3, 2 * shortest)), _MOST_ROWS)
            coefficients = np.array(str(entry["coefficients"]).split(), float)
            curves["n"] = np.c_[1e3 * um, _by_formula(int(which), coefficients, um)]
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
