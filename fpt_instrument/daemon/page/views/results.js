// The Results view: one dataset, its map and its panels.
import { chosen, measurable, opened } from "../store/datasets.js";
import { resume, unsolved } from "../store/jobs.js";
import { map } from "../store/map.js";
import { panel } from "../store/session.js";
import { html } from "../vendor/preact.min.js";
import { advice, counted, doubtsOf, nameOf } from "../words.js";
import { CalibrationFindings, review } from "./calibration.js";
import { Button, Opens, Tabs, Warnings } from "./controls.js";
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
      <div class="buttons"><${Button} action=${() => review(dataset.id)}>Use this calibration…<//></div>`;
  }
  const job = jobOn(dataset);
  if (job && ["queued", "running"].includes(job.state))
    return html`<p class="quiet">Its job is under way. The map will appear here.</p>`;
  return html`<${Unsolved} dataset=${dataset} />`;
}

/** Its job may have been dismissed, and can be resumed from here all the same. @param {{ dataset: Dataset }} props */
function Unsolved({ dataset }) {
  const { value: needs, error } = unsolved.value;
  if (!needs) return html`<${Warnings} texts=${[error?.message]} />`;
  const { job, frames_missing } = needs;
  const isWhole = dataset.files.includes("capture.h5") && !frames_missing;
  const canResume = job && !job.hindrance;
  const lack = frames_missing ? `lacks ${counted(frames_missing, "frame")}` : "has no frames";
  const next = canResume
    ? "Leave the sample as it lay, and finish it."
    : "It cannot be finished here: capture it again.";
  const solving = () => html`<${ReprocessDialog} dataset=${dataset} />`;
  return html`
    <p class="quiet">${isWhole ? "This capture has no result yet." : `This capture ${lack}. ${next}`}</p>
    ${canResume && Number(job.request.count) > 1 && html`<p class="quiet">The rest of its series will follow.</p>`}
    <${Warnings} texts=${[job?.error]} />
    <div class="buttons">
      ${canResume && html`<${Button} class="primary" action=${() => resume(job)}>Finish it<//>`}
      ${isWhole && html`<${Opens} class=${canResume ? "" : "primary"} make=${solving}>Solve…<//>`}
    </div>`;
}

/** Over the map, whichever panel is open. */
function Doubts() {
  const doubts = map.value ? advice(doubtsOf(chosen.value?.summary ?? {}).join(" ")) : "";
  return doubts && html`<p id="doubts" class="warning" title=${doubts}><b>Doubtful.</b> ${doubts}</p>`;
}

function Panel() {
  const dataset = chosen.value;
  if (panel.value === "Recipe") return html`<${RecipePanel} />`;
  if (!dataset) return null;
  if (panel.value === "Details") return html`<${Details} dataset=${dataset} />`;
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
      <${Doubts} /><${MapView} />
      ${map.value ? !hidden && html`<${Plots} />` : html`<div id="no-map"><${WithoutMap} /></div>`}
    </div>
    <aside class="column">
      <section>
        <h2 id="dataset-name">${chosen.value ? nameOf(chosen.value) : opened.value.pending ? "Opening…" : "Nothing is open"}</h2>
        <${Tabs} class="tabs" names=${["Measure", "Recipe", "Details"]} state=${panel} />
      </section>
      <div class="grow" key=${panel.value === "Recipe" || chosen.value?.id}>${!hidden && html`<${Panel} />`}</div>
    </aside>
  </main>`;
