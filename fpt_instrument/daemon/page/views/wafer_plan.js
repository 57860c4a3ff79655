// The plan's form. What it has no field for comes from a file, and is kept.
import { save } from "../store/api.js";
import { recipeName, recipes } from "../store/recipes.js";
import { attempt } from "../store/session.js";
import { chosenRun, forecast, isRunning, openPlan, plan, start } from "../store/wafer.js";
import { html } from "../vendor/preact.min.js";
import { Button, Choice, Coordinates, Field, Terms, Tick, Warnings } from "./controls.js";

const IN_THE_FORM = ["lot", "wafer", "operator", "recipe", "keep_frames", "grid"];

/** @param {Loose} changes */
function change(changes) {
  plan.value = { ...plan.value, ...changes };
  if (!isRunning.value) chosenRun.value = "plan";
}

/** @param {string} key */
const text = (key) => ({
  value: plan.value[key] ?? "",
  onInput: (/** @type {Edit} */ event) => change({ [key]: event.currentTarget.value }),
});

/** @param {{ label: string, value?: string, choose: (id: string | null) => void, none: string }} props */
function RecipeOf({ label, value, choose, none }) {
  const known = (recipes.value.value ?? []).map((each) => [each.id, recipeName(each)]);
  const missing = value && !known.some(([id]) => id === value) ? [[value, `${value} (not on the daemon)`]] : [];
  return html`
    <${Choice} label=${label} options=${[["", none], ...known, ...missing]} value=${value ?? ""}
      onChange=${(/** @type {Edit} */ event) => choose(event.currentTarget.value || null)} />`;
}

function Recipes() {
  /** @type {Loose[]} */
  const sites = plan.value.sites ?? [];
  const own = sites.map(
    (site, index) => html`
      <${RecipeOf} label=${`Recipe of ${site.name || `site ${index + 1}`}`} none="the plan's" value=${site.recipe}
        choose=${(/** @type {string} */ recipe) => change({ sites: sites.with(index, { ...site, recipe }) })} />`,
  );
  return html`
    <${RecipeOf} label="Recipe" none="none" value=${plan.value.recipe}
      choose=${(/** @type {string} */ recipe) => change({ recipe })} />
    ${own}`;
}

function Grid() {
  const { grid } = plan.value;
  if (!grid) return null;
  const row = (/** @type {string} */ key, /** @type {string} */ label, names = ["x", "y"]) => html`
    <${Coordinates} label=${label} names=${names} at=${grid[key] ?? (key === "origin_mm" ? [0, 0] : [])}
      commit=${(/** @type {number[]} */ at) => change({ grid: { ...grid, [key]: at.some(Number.isFinite) ? at : undefined } })} />`;
  return html`${row("origin_mm", "Die 0, 0 (mm)")}${row("pitch_mm", "Pitch (mm)")}${row("count", "Dies", ["columns", "rows"])}`;
}

function takeFile(/** @type {Edit} */ { currentTarget }) {
  const [file] = currentTarget.files ?? [];
  if (file) attempt(() => openPlan(file).finally(() => (currentTarget.value = "")));
}

export function PlanForm() {
  const { value: found, error } = forecast.value;
  const others = Object.keys(plan.value).filter((key) => !IN_THE_FORM.includes(key));
  return html`
    <section class="grow">
      <h2>Plan</h2>
      <label>Open a plan<input type="file" accept=".toml" onChange=${takeFile} /></label>
      <div class="pair">
        <${Field} label="Lot" maxlength="200" ...${text("lot")} />
        <${Field} label="Wafer" maxlength="200" ...${text("wafer")} />
        <${Field} label="Operator" maxlength="200" ...${text("operator")} />
      </div>
      <${Grid} />
      <${Recipes} />
      <${Tick} label="Drop the frames of dies that pass" checked=${plan.value.keep_frames === "not-passed"}
        onChange=${(/** @type {Edit} */ event) => change({ keep_frames: event.currentTarget.checked ? "not-passed" : "all" })} />
      ${others.length > 0 && html`<p class="quiet">Also from its file: ${others.join(", ")}.</p>`}
      <div id="forecast">
        ${!plan.value.lot && html`<p class="quiet">Name the lot.</p>`}
        <${Warnings} texts=${[error?.message]} />
        ${found && html`<${Terms} rows=${found.rows.filter(([name]) => !["Lot", "Route"].includes(name))} />`}
        ${found?.warnings.map((words) => html`<p class="quiet">${words}</p>`)}
      </div>
    </section>
    <section class="pair">
      <${Button} class="primary" disabled=${!found || isRunning.value} action=${start}>Start<//>
      <${Button} disabled=${!found} action=${() => save(found?.toml ?? "", [plan.value.lot, "plan"], "toml")}>Save the plan<//>
    </section>`;
}
