// The list of datasets.
import { listed, open, PAGE, pages, restore, search, showsBin } from "../store/datasets.js";
import { jobs } from "../store/jobs.js";
import { ticked, wholeLot } from "../store/lot.js";
import { attempt, chosenId } from "../store/session.js";
import { html } from "../vendor/preact.min.js";
import { doubtsOf, nameOf, timeOfId } from "../words.js";
import { Opens, Warnings } from "./controls.js";
import { OpenDialog } from "./opening.js";

/** @param {Dataset} dataset */
export const jobOn = ({ id }) =>
  jobs.value.find((job) => job.datasets[job.kind === "capture" ? job.captures_done : 0] === id);

/** @param {Dataset} dataset */
function stateOf(dataset) {
  const job = jobOn(dataset);
  if (showsBin.value) return "Restore";
  if (dataset.problem) return "damaged";
  if (job && !(job.hindrance && dataset.layers.length))
    return job.state === "running" ? (job.kind === "capture" ? "capturing" : "solving") : job.state;
  if (dataset.preview || dataset.summary.preview) return "preview";
  if (doubtsOf(dataset.summary).length) return "doubtful";
  return dataset.layers.length || dataset.calibration.date ? "" : "unsolved";
}

/** @param {{ dataset: Dataset, ticking?: boolean }} props */
function Entry({ dataset, ticking }) {
  const { id, lot, wafer } = dataset;
  function tick(/** @type {Edit} */ { currentTarget }) {
    ticked.value = currentTarget.checked ? [...ticked.value, id] : ticked.value.filter((each) => each !== id);
  }
  function choose() {
    attempt(() => (showsBin.value ? restore(id) : open(id)));
  }
  const box = html`
    <input type="checkbox" aria-label=${`Tick ${nameOf(dataset)}`} checked=${ticked.value.includes(id)}
      disabled=${!wholeLot.value.some((each) => each.id === id)} onChange=${tick} />`;
  return html`
    <li>
      ${ticking && box}
      <button aria-current=${!ticking && id === chosenId.value} onClick=${choose}>
        ${nameOf(dataset)}
        <span class="quiet">${[timeOfId(id), lot, wafer, stateOf(dataset)].filter(Boolean).join(" · ")}</span>
      </button>
    </li>`;
}

/** @param {{ ticking?: boolean }} props */
export function DatasetList({ ticking }) {
  const { value: datasets, error } = listed.value;
  const nothing = search.value ? "Nothing matches." : showsBin.value ? "The bin is empty." : "Nothing yet.";
  return html`
    <aside class="column">
      <section>
        <input type="search" placeholder="Search" aria-label="Search" maxlength="200" value=${search.value}
          onInput=${(/** @type {Edit} */ event) => (search.value = event.currentTarget.value)} />
        <div class="pair">
          <${Opens} class="wide" make=${() => html`<${OpenDialog} />`}>Open files…<//>
          <button aria-pressed=${showsBin.value} onClick=${() => (showsBin.value = !showsBin.value)}>Bin</button>
        </div>
      </section>
      <section class="grow">
        <${Warnings} texts=${[error?.message]} />
        <ol class="datasets">
          ${datasets?.map((each) => html`<${Entry} key=${each.id} dataset=${each} ticking=${ticking} />`)}
          ${datasets?.length === 0 && html`<li class="quiet">${nothing}</li>`}
        </ol>
        ${
          datasets?.length === pages.value * PAGE &&
          html`<button
          onClick=${() => (pages.value += 1)}>Show older</button>`
        }
      </section>
    </aside>`;
}
