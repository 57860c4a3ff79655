"""What a run has come to, from its ledger."""

from pathlib import Path
from typing import Any, cast

from ...metrology.judging.readings import Verdict
from ...metrology.judging.runs import overall
from ...metrology.records import Record, rounded
from ...storage.run_ledger import LEDGER, Ledger, SiteEntry
from .book import OUTPUTS


class SiteOutcome(Record):
    name: str
    die: list[int]  # its column and row
    site: str  # its name within the die; empty if that has only one
    state: str  # "planned", "captured" or "done"
    result: str | None  # its map's path, once there is one
    captures: list[str]  # those that are on disk
    verdict: str | None  # None without a recipe
    reason: str  # why it did not pass, has no map, or was not focused
    focus: str | None  # "measured", "surface", "fixed" or "failed"
    stage_mm: list[float]  # x and y, and z once it is captured
    defocus_um: float | None  # as the solver found it, midway between the colours


class StandardDrift(Record):
    identity: str
    certified_nm: float
    before_nm: float | None
    after_nm: float | None
    expanded_uncertainty_nm: float | None  # of the less sure of the two
    drift_nm: float | None


class WaferRun(Record):
    lot: str
    wafer: str
    verdict: str | None  # the worst of its sites'; None without a recipe
    complete: bool  # every site has its map
    sites: list[SiteOutcome]  # in the order of the route
    standard: StandardDrift | None
    warnings: list[str]
    files: dict[str, str]


def _site(site: SiteEntry, is_judged: bool, folder: Path) -> SiteOutcome:
    taken = [each.taken_mm for each in site.fields if each.taken_mm]
    remarks = dict.fromkeys(each.remark for each in site.fields)
    # What is measured out of focus only misleads.
    reason = site.problem or ("" if site.focus == "failed" else site.reason)
    return SiteOutcome(
        name=site.name,
        die=list(site.die or ()),
        site=site.site,
        state=site.state,
        result=(folder / site.result).as_posix() if site.state == "done" else None,
        captures=[
            (folder / each.capture).as_posix() for each in site.fields if each.taken_mm and not site.frames_dropped
        ],
        verdict=((site.state == "done" and site.verdict) or "cannot tell") if is_judged else None,
        reason=" ".join(filter(None, (reason, *(each for each in remarks if each not in reason)))),
        focus=site.focus,
        stage_mm=[rounded(sum(each) / len(taken), 5) for each in zip(*taken, strict=True)] or list(site.stage_mm),
        defocus_um=site.defocus_um,
    )


def _standard(ledger: Ledger) -> tuple[StandardDrift | None, list[str]]:
    if not ledger.standards:
        return None, []
    planned, warnings = ledger.plan["standard"], []
    before, after = (each.step_nm if each.focus != "failed" else None for each in ledger.standards)
    for entry, step in zip(ledger.standards, (before, after), strict=True):
        if not step:
            warnings.append(f"{entry.name}, was not measured. {entry.problem or entry.fields[0].remark}")
        elif abs(step[0] - planned["height_nm"]) > step[1]:
            warnings.append(
                f"{entry.name}, reads {step[0]:.1f} ± {step[1]:.1f} nm, and is certified as "
                f"{planned['height_nm']:g}. Calibrate again."
            )
    found = StandardDrift(
        identity=planned["identity"],
        certified_nm=planned["height_nm"],
        before_nm=before and rounded(before[0], 2),
        after_nm=after and rounded(after[0], 2),
        expanded_uncertainty_nm=max((rounded(each[1], 2) for each in (before, after) if each), default=None),
        drift_nm=rounded(after[0] - before[0], 2) if before and after else None,
    )
    if before and after and abs(after[0] - before[0]) > max(before[1], after[1]):
        warnings.append(
            f"The standard drifted by {found.drift_nm:+.1f} nm during the run, which is beyond its uncertainty."
        )
    return found, warnings


def outcome_of(ledger: Ledger, folder: Path, warnings: list[str]) -> WaferRun:
    count = len(ledger.recipe_digests)
    sites = [_site(each, bool(ledger.recipe_digests[at % count]), folder) for at, each in enumerate(ledger.sites)]
    verdicts = [cast(Verdict, each.verdict) for each in sites if each.verdict]
    standard, of_standard = _standard(ledger)
    troubles: dict[str, Any] = {
        "No map was made of": [each.name for each in sites if not each.result],
        "Focus was not found at": [each.name for each in sites if each.focus == "failed"],
    }
    named = [
        f"{words} {'; '.join(names[:8])}{f' and {len(names) - 8} more' * (len(names) > 8)}."
        for words, names in troubles.items()
        if names
    ]
    is_complete = all(each.result for each in sites)
    return WaferRun(
        lot=ledger.plan["lot"],
        wafer=ledger.plan["wafer"],
        verdict=overall([*verdicts, *([] if is_complete else ["cannot tell"])]) if verdicts else None,  # type: ignore[list-item]
        complete=is_complete,
        sites=sites,
        standard=standard,
        warnings=list(dict.fromkeys([*named, *of_standard, *warnings])),
        files={
            kind: str(folder / name)
            for kind, name in (OUTPUTS | {"ledger": LEDGER}).items()
            if (folder / name).is_file()
        },
    )
