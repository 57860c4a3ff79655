"""A run's wafer map, table and report, from its ledger and the verdicts that are kept with its maps."""

from pathlib import Path
from typing import Any

from ...reporting.document import Block, Document, Heading
from ...reporting.drawing import png
from ...reporting.pages import write_document
from ...reporting.pdf import write_pdf
from ...reporting.tables import save_csv, sites_csv
from ...reporting.wafer_runs import reason_of, run_blocks, run_figure
from ...storage.files import replacing, timestamp
from ...storage.recipe_file import load_recipe
from ...storage.run_ledger import load_ledger, recipe_copy
from ..kept_verdicts import kept_series
from ..lots import Lot, member_of_run
from ..reports import lot_blocks
from .book import OUTPUTS
from .outcome import outcome_of


def write_run_report(folder: Path, warnings: list[str]) -> dict[str, Any]:
    """Returns each site's verdict and reason as the report has them, and any more warnings."""
    ledger, blocks, notes = load_ledger(folder), list[Block](), []
    count = len(ledger.recipe_digests)
    for number, digest in enumerate(ledger.recipe_digests):
        sites = ledger.sites[number::count]
        lot = Lot([member_of_run(folder, ledger, each) for each in sites])
        series = kept_series(lot, None) if digest else None
        for at, site in enumerate(sites if digest else ()):
            if site.state == "done":
                site.verdict = series.runs[at].verdict if series else "cannot tell"
                site.reason = reason_of(series.runs[at]) if series else site.reason
        if digest and (recipe := load_recipe(folder / recipe_copy(number))).taught:
            notes += [f"{recipe.taught[0].name} was taken as the good sample."] * (
                recipe.taught[0].name in {each.name for each in sites}
            )
        elif digest:
            notes.append(f"The recipe “{recipe.name}” holds no map of a good sample, and none was found to teach it.")
        blocks += [Heading(sites[0].site or "The dies", starts_page=True), *lot_blocks(lot, series)]
    run = outcome_of(ledger, Path(), [*warnings, *notes])
    picture = png(run_figure(run, ledger.plan))
    with replacing(folder / OUTPUTS["wafer_map"]) as partial:
        partial.write_bytes(picture)
    save_csv(sites_csv(run), folder / OUTPUTS["table"])
    title = f"Lot {run.lot}" + f", wafer {run.wafer}" * bool(run.wafer)
    byline = f"Begun {ledger.started[:16]}, reported {timestamp()[:16]}".replace("T", " ")
    document = Document(title, byline, None, [*run_blocks(run, picture), *blocks])
    write_document(document, folder / OUTPUTS["report"])
    with replacing(folder / OUTPUTS["pdf"]) as partial:
        write_pdf(document, partial)
    return {"verdicts": [(each.verdict, each.reason) for each in ledger.sites], "warnings": notes}
