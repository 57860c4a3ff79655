// The Results view: one dataset, its map and its panels.
import { chosen, measurable, opened } from "../store/datasets.js";
import { map } from "../store/map.js";
import { panel } from "../store/session.js";
import { html } from "../vendor/preact.min.js";
import { nameOf } from "../words.js";
import { AdoptDialog, CalibrationFindings } from "./calibration.js";
import { Opens, Tabs, Warnings } from "./controls.js";
import { DatasetList, jobOn } from "./datasets.js";
import { Details, ReprocessDialog } from "./details.js";
import { MapView } from "./map.js";
import { MeasurePanel } from "./measure.js";
import { Plots } from "./plots.js";
import { RecipePanel } from "./recipe.js";

function WithoutMap() {
  const dataset = chosen.value;
  if (opened.value.error) return html`<${Warnings} texts=${[opened.value.error.message]} />`;
  if (opened.value.pending) return html`<p class="quiet">Opening…</p>`;
  if (!dataset) return html`<p class="quiet">Choose a dataset, capture a sample, or open a file.</p>`;
  if (dataset.problem) return html`<${Warnings} texts=${[dataset.problem]} />`;
  if (dataset.calibration.date) {
    return html`
      <${CalibrationFindings} dataset=${dataset} />
      <div class="buttons"><${Opens}
        make=${() => html`<${AdoptDialog} dataset=${dataset} />`}>Use this calibration…<//></div>`;
  }
  const job = jobOn(dataset);
  if (job && ["queued", "running"].includes(job.state))
    return html`<p class="quiet">Its job is under way. The map will appear here.</p>`;
  if (job) return html`<p class="quiet">Its job has stopped, and can be resumed at the foot of the page.</p>`;
  return html`
    <p class="quiet">This capture has no result yet.</p>
    <div class="buttons"><${Opens} class="primary"
      make=${() => html`<${ReprocessDialog} dataset=${dataset} />`}>Solve…<//></div>`;
}

function Panel() {
  const dataset = chosen.value;
  if (!dataset) return null;
  if (panel.value === "Details") return html`<${Details} dataset=${dataset} />`;
  if (panel.value === "Recipe") return html`<${RecipePanel} />`;
  if (measurable.value) return html`<${MeasurePanel} dataset=${dataset} />`;
  const why = dataset.preview
    ? "This is a preview. It can be measured once the map takes its place."
    : "There are no heights to measure.";
  return html`<section class="quiet">${why}</section>`;
}

/** It stays in the page while hidden, so that the map keeps its place. @param {{ hidden: boolean }} props */
export const Results = ({ hidden }) => html`
  <main id="view-results" hidden=${hidden}>
    ${!hidden && html`<${DatasetList} />`}
    <div class="stage">
      <${MapView} />
      ${map.value ? !hidden && html`<${Plots} />` : html`<div id="no-map"><${WithoutMap} /></div>`}
    </div>
    <aside class="column">
      <section>
        <h2 id="dataset-name">${chosen.value ? nameOf(chosen.value) : opened.value.pending ? "Opening…" : "Nothing is open"}</h2>
        <${Tabs} class="tabs" names=${["Measure", "Recipe", "Details"]} state=${panel} />
      </section>
      <div class="grow" key=${chosen.value?.id}>${!hidden && html`<${Panel} />`}</div>
    </aside>
  </main>`;
