// The Recipe panel: the chosen recipe, and its last run on the chosen dataset.
import { call, download, upload } from "../store/api.js";
import { measurable } from "../store/datasets.js";
import { runLot, wholeLot } from "../store/lot.js";
import * as store from "../store/recipes.js";
import { html } from "../vendor/preact.min.js";
import { advice, minuteOf, nameOf, toneOf } from "../words.js";
import { Checks, RunAgain } from "./checks.js";
import { Button, Choice, Dialog, Field, NameDialog, Opens, Restorable, Terms, Warnings } from "./controls.js";
import { filesIn } from "./opening.js";

export function RecipeChoice() {
  const known = (store.recipes.value.value ?? []).map((each) => [each.id, store.recipeName(each)]);
  if (!known.length)
    return html`<p class="quiet">There is no recipe yet. Measure something, and choose “Add to recipe”.</p>`;
  return html`
    <${Choice} label="Recipe" options=${[...(store.recipe.value ? [] : [["", "none chosen"]]), ...known]}
      value=${store.recipe.value?.id ?? ""}
        onChange=${(/** @type {Edit} */ event) => (store.recipeId.value = event.currentTarget.value)} />
    <${Warnings} texts=${[store.recipe.value?.problem]} />`;
}

function Run() {
  const [dataset, run] = [measurable.value, store.lastRun.value];
  if (dataset && store.running.value.includes(dataset.id))
    return html`<p id="verdict" class="figure" role="status">Running…</p>`;
  if (!dataset || !run?.verdict) return store.hasEarlierRun.value && html`<${OutOfDate} />`;
  const toneAt = (/** @type {number} */ index) => toneOf(run.data.findings[index]?.verdict ?? "");
  const rows = run.rows.map(([term, text], index) => [term, advice(text), toneAt(index)]);
  return html`
    <p class="quiet">${nameOf(dataset)}, run on ${minuteOf(run.time ?? "")}</p>
    <p id="verdict" class="figure ${toneOf(run.verdict)}" role="status">${run.verdict.toUpperCase()}</p>
    <div id="findings"><${Terms} class="stacked" rows=${rows} /><${Warnings} texts=${run.data.warnings} /></div>`;
}

const OutOfDate = () => html`
  <p id="verdict" class="figure" role="status">Out of date</p>
  <p class="cannot">The recipe or the map has changed since this was run. Run it again.</p>`;

function OpenRecipeDialog() {
  async function copyIn(/** @type {Fields} */ _, /** @type {HTMLFormElement} */ form) {
    store.recipeId.value = (await upload("recipe", filesIn(form)[0])).id;
  }
  return html`<${Dialog} title="Open a recipe" accept="Open" action=${copyIn}><${Field} label="Its file" name="files"
    type="file" required /><//>`;
}

/** @param {SavedRecipe} saved @param {"bin" | "restore"} verb */
async function move({ id }, verb) {
  store.recipeId.value = id; // so that no other takes its place under the button
  await call(`/recipes/${id}/${verb}`, {});
}

/** @param {SavedRecipe} saved */
const renaming = (saved) => html`
  <${NameDialog} title="Rename the recipe" name=${store.recipeName(saved)}
    rename=${(/** @type {string} */ new_name) => call(`/recipes/${saved.id}/rename`, { new_name })}><${RunAgain} /><//>`;

export function RecipePanel() {
  const [saved, dataset] = [store.recipe.value, measurable.value];
  const binned = (store.binnedRecipes.value.value ?? []).map((each) => ({
    name: store.recipeName(each),
    restore: () => move(each, "restore"),
  }));
  const running =
    saved?.recipe &&
    html`
    <${Checks} saved=${saved} />
    <div class="buttons">
      <${Button} class="primary" disabled=${!dataset} action=${() => dataset && store.runOn(saved, dataset)}>Run<//>
      <${Button} disabled=${!wholeLot.value.length}
        action=${() => runLot(saved, wholeLot.value)}>Run on all listed<//>
    </div>
    <${Run} />`;
  return html`
    <section><${RecipeChoice} />${running}</section>
    <section>
      <div class="buttons">
        <${Opens} disabled=${!saved?.recipe} make=${() => saved && renaming(saved)}>Rename…<//>
        <${Opens} make=${() => html`<${OpenRecipeDialog} />`}>Open file…<//>
        <${Button} disabled=${!saved?.recipe}
          action=${() => saved && download(`/recipes/${saved.id}/file`, undefined, [store.recipeName(saved)], "toml")}>Save file<//>
        <${Button} disabled=${!saved} action=${() => saved && move(saved, "bin")}>Delete<//>
      </div>
      <${Restorable} title="Deleted recipes" entries=${binned} />
    </section>`;
}
