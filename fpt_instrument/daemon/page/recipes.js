// Building a recipe from the measurement in hand, and running it.
import { call, chooseFile, save, saveCsv, upload } from "./api.js";
import { chosenId, listedWithHeights, showPanel } from "./datasets.js";
import { $, ask, element, numberIn, on, onClick, reporting, terms, warningLines } from "./dom.js";
import { inHand, listKept, putDown } from "./measuring.js";
import { plotTrend } from "./plots.js";
import { boxShape, setMarks } from "./shapes.js";

const QUANTITIES = {
  step_height_nm: "step height (nm)", height_nm: "height (nm)", width_um: "width (µm)", length_um: "length (µm)", area_um2: "area (µm²)",
  volume_um3: "volume (µm³)", aspect_ratio: "aspect ratio", count: "number of features", sa_nm: "Sa (nm)", sq_nm: "Sq (nm)", sz_nm: "Sz (nm)",
  ssk: "Ssk", sku: "Sku", ra_nm: "Ra (nm)", rq_nm: "Rq (nm)", rt_nm: "Rt (nm)", rz_nm: "Rz (nm)",
  dishing_nm: "dishing (nm)", sidewall_deg: "sidewall (°)",
};
const labelOf = (quantity) => QUANTITIES[quantity] ?? quantity.replaceAll("_", " ");
let recipes = [];
const chosen = () => recipes.find(({ id }) => id === $("recipe").value);
const styleOf = (verdict) => verdict.split(" ")[0];

function fill(select, none, value = select.value) {
  select.replaceChildren(...(none ? [new Option(none, "")] : []), ...recipes.map(({ id, recipe }) => new Option(recipe?.name ?? `Faulty recipe ${id}`, id)));
  if (recipes.some(({ id }) => id === value)) select.value = value;
}

function limitWords([quantity, { min, max }]) {
  const bounds = min === null ? (max === null ? "" : ` ≤ ${max}`) : max === null ? ` ≥ ${min}` : ` ${min} to ${max}`;
  return labelOf(quantity) + bounds;
}

function clearRun() {
  $("verdict").textContent = "";
  $("findings").replaceChildren();
  $("series-csv").hidden = true;
}

function showChecks() {
  const remove = (name) => reporting(() => call(`/recipes/${chosen().id}/remove-check`, { name }).then(() => listRecipes()));
  const rows = chosen()?.recipe?.checks.map(({ name, limits }) => element(
    "li", {},
    element("span", {}, element("b", {}, name), ` · ${Object.entries(limits).map(limitWords).join(", ")}`),
    element("button", { onclick: remove(name), ariaLabel: `Remove ${name}` }, "×"),
  ));
  const otherwise = chosen()?.problem ?? "There is no recipe yet. Measure something, and choose “Add to recipe”.";
  $("checks").replaceChildren(...(rows ?? [element("li", { className: "quiet" }, otherwise)]));
  for (const id of ["run", "run-all", "recipe-save"]) $(id).hidden = !rows;
  for (const id of ["recipe", "recipe-bin"]) $(id).hidden = !chosen();
  clearRun();
}

export async function listRecipes(choice) {
  recipes = await call("/recipes");
  fill($("recipe"), null, choice);
  fill($("capture-recipe"), "no recipe");
  showChecks();
}

function marksOf({ check, verdict, measured }) {
  const { line_um: line, at_um: at, top_um, base_um, region_um } = measured ?? {};
  const boxes = [top_um, base_um, region_um, at && [at[0] - 1, at[1] - 1, 2, 2]].filter(Boolean).map(boxShape);
  return [...boxes, ...(line ? [{ kind: "line", ends: [line.slice(0, 2), line.slice(2)] }] : [])].map((shape) => ({ ...shape, label: check, style: styleOf(verdict) }));
}

function showFindings(run, rows) {
  putDown();
  Object.assign($("verdict"), { textContent: run.verdict.toUpperCase(), className: `figure ${styleOf(run.verdict)}` });
  $("findings").replaceChildren(...terms(rows), ...warningLines(run.warnings));
  run.findings.forEach(({ verdict }, index) => ($("findings").children[2 * index + 1].className = styleOf(verdict)));
  setMarks(run.findings.flatMap(marksOf));
}

// The run that followed the chosen dataset's capture.
export async function showRun() {
  const { data, rows } = (await call(`/datasets/${chosenId()}/measurements`)).findLast(({ verdict }) => verdict);
  showPanel("recipe");
  showFindings(data, rows);
}

async function run(datasets) {
  if (!datasets.length || !datasets[0]) throw new Error("There is no result with heights to run it on.");
  clearRun();
  const { id, recipe } = chosen(), { series, run_rows, trend_rows, csv } = await call(`/recipes/${id}/run`, { datasets });
  Object.assign($("series-csv"), { hidden: false, onclick: () => saveCsv(csv, recipe.name) });
  if (datasets.length === 1 && datasets[0] === chosenId()) {
    showFindings(series.runs[0], run_rows[0]);
  } else {
    putDown();
    const passed = series.runs.filter(({ verdict }) => verdict === "pass").length;
    Object.assign($("verdict"), { textContent: `${passed} of ${datasets.length} pass`, className: `figure ${styleOf(series.verdict)}` });
    $("findings").replaceChildren(...terms([...trend_rows, ...series.runs.map(({ sample, verdict }, index) => [`${index + 1}. ${sample || "Unnamed"}`, verdict])]));
    series.trends.forEach((trend) => plotTrend(trend, labelOf(trend.quantity)));
  }
  await listKept();
}

$("add-check").onclick = () => {
  const { request, answer } = inHand();
  const fields = ask($("check-dialog"), async ({ recipe, title, check: name, quantity, min, max }) => {
    const measure = { ...request, ...(request.curves ? { curves: false } : {}) };
    const body = { dataset: chosenId(), check: { name: name.value, measure, limits: { [quantity.value]: { min: numberIn(min), max: numberIn(max) } } } };
    const saved = await (recipe.value ? call(`/recipes/${recipe.value}/checks`, body) : call("/recipes", { ...body, name: title.value }));
    await listRecipes(saved.id);
  });
  fill(fields.recipe, "a new recipe", $("recipe").value);
  fields.recipe.onchange = () => (fields.title.disabled = Boolean(fields.recipe.value));
  fields.recipe.onchange();
  fields.quantity.replaceChildren(...Object.entries(QUANTITIES).filter(([key]) => key in answer).map(([key, text]) => new Option(text, key)));
  fields.check.value = `Check ${(chosen()?.recipe?.checks.length ?? 0) + 1}`;
  fields.min.value = fields.max.value = "";
};
on("dataset", clearRun);
$("recipe").onchange = showChecks;
$("recipe-save").onclick = () => save(chosen().toml, chosen().recipe.name, "toml");
onClick($("run"), () => run([chosenId()]));
onClick($("run-all"), () => run(listedWithHeights().map(({ id }) => id).reverse()));
onClick($("recipe-bin"), () => call(`/recipes/${chosen().id}/bin`, {}).then(() => listRecipes()));
onClick($("recipe-open"), async () => {
  const file = await chooseFile();
  if (file) await listRecipes((await upload("recipe", file)).id);
});
