"""`fpt report` on runs whose maps were judged by several recipes. The maps are drawn."""

from fpt_instrument import WaferPlan, load_profile, report, run_recipe
from fpt_instrument.storage.run_ledger import recipe_copy, save_ledger
from fpt_instrument.workflow.wafers.book import begin
from fpt_instrument.workflow.wafers.running import prepared

from .maps import draw, write_result

RECIPE = (
    'checks = [{{ name = "Pad", kind = "feature", at_um = [17, 17], limits.height_nm = {{ min = {}, max = {} }} }}]'
)


def drawn_run(folder, heights_nm):
    """One die, with a site for each height. Each has its own limits, but for a height of 0, which has no recipe."""
    folder.mkdir(parents=True)
    for each in heights_nm:
        (folder / f"{each}.toml").write_text(RECIPE.format(each - 20, each + 20))
    sites = [{"name": f"at {each}", "recipe": str(folder / f"{each}.toml") if each else None} for each in heights_nm]
    plan = WaferPlan.model_validate({"lot": "L", "dies": [{"die": [0, 0], "at_mm": [0, 0]}], "sites": sites})
    ledger = begin(folder, plan, prepared(plan, load_profile()).ledger).ledger
    for number, (site, height_nm) in enumerate(zip(ledger.sites, heights_nm, strict=True)):
        pad = draw([(43.8, 43.8, 12, 10, height_nm)], side_px=128)
        site.state, path = "done", write_result(folder / site.result, pad)
        if height_nm:
            run_recipe(folder / recipe_copy(number), path, teach=True)
    save_ledger(ledger, folder)


def test_each_site_and_each_wafer_is_held_to_its_own_recipe_and_none_is_passed_over(tmp_path):
    def verdict():
        return report(tmp_path / "lot", tmp_path / "out.html", force=True)["verdict"]

    drawn_run(tmp_path / "lot" / "W1", [100, 0])
    drawn_run(tmp_path / "lot" / "W2", [200])
    assert verdict() == "pass" and "PASS: 2 of 2 sites pass" in (tmp_path / "out.html").read_text("utf-8")
    next((tmp_path / "lot" / "W2").glob("sites/*.measurements.json")).unlink()
    assert verdict() == "cannot tell"
