"""A wafer's forecast and its outcome, in words."""

from collections import Counter
from typing import Any

from .wording import Rows

_WIDEST_ROUTE = 24  # dies, on a terminal


def _wafer_row(found: dict[str, Any]) -> tuple[str, str]:
    return "Lot", found["lot"] + f", wafer {found['wafer']}" * bool(found["wafer"])


def _duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    return f"{seconds:.0f} s" if seconds < 100 else f"{minutes // 60} h " * (minutes >= 60) + f"{minutes % 60} min"


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def forecast_rows(found: dict[str, Any]) -> Rows:
    order = {die: number for number, die in enumerate(dict.fromkeys(tuple(each["die"]) for each in found["sites"]), 1)}
    columns, rows = (range(min(each), max(each) + 1) for each in zip(*order, strict=True))
    fewer = found["disk_bytes_if_all_pass"] < found["disk_bytes"]
    lines = [
        _wafer_row(found),
        ("Sites", f"{len(found['sites'])} in {len(order)} dies; {found['fields']} fields"),
        ("Turn", f"{found['turn_deg']:+.3f}°"),
        (
            "Time",
            f"about {_duration(found['seconds'])}, the instrument's part {_duration(found['instrument_seconds'])}",
        ),
        (
            "Disk",
            _size(found["disk_bytes"])
            + f", or {_size(found['disk_bytes_if_all_pass'])} if every die passes" * fewer
            + f"; {_size(found['free_bytes'])} is free",
        ),
    ]
    if max(len(columns), len(rows)) <= _WIDEST_ROUTE:
        drawn = ("".join(f"{order.get((column, row), '.'):>4}" for column in columns) for row in rows)
        lines.append(("Route", "\n".join(drawn)))
    return lines


def outcome_rows(done: dict[str, Any], with_sites: bool = True) -> Rows:
    sites = done["sites"]
    rows = [_wafer_row(done), ("Sites", f"{sum(bool(each['result']) for each in sites)} of {len(sites)} have a map")]
    if done["verdict"]:
        counts = Counter(each["verdict"] or "with no recipe" for each in sites)
        rows.append(
            ("Verdict", f"{done['verdict'].upper()}: " + ", ".join(f"{n} {name}" for name, n in counts.items()))
        )
    rows += [
        (each["name"], f"{(each['verdict'] or '').upper()}: {each['reason']}".removeprefix(": "))
        for each in sites
        if each["reason"] and with_sites
    ]
    return rows + (standard_rows(done["standard"]) if done["standard"] else [])


def standard_rows(standard: dict[str, Any]) -> Rows:
    def reading(key: str) -> str:
        value = standard[key]
        return "not measured" if value is None else f"{value:.2f} ± {standard['expanded_uncertainty_nm']:.2f} nm"

    return [
        ("Standard", f"{standard['identity']} certified as {standard['certified_nm']:g} nm".strip()),
        ("Before", reading("before_nm")),
        ("After", reading("after_nm")),
        ("Drift", "not known" if standard["drift_nm"] is None else f"{standard['drift_nm']:+.2f} nm"),
    ]
