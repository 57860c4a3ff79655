// The list of datasets, and opening files into it.
import { upload } from "../store/api.js";
import { listed, open, PAGE, pages, restore, search, showsBin } from "../store/datasets.js";
import { jobs } from "../store/jobs.js";
import { ticked, wholeLot } from "../store/lot.js";
import { attempt, chosenId } from "../store/session.js";
import { html, useRef } from "../vendor/preact.min.js";
import { nameOf, timeOfId } from "../words.js";
import { Choice, Dialog, Field, NumberField, Opens, Warnings } from "./controls.js";

const UNITS = [["", "as stated"], ["nm"], ["um", "µm"], ["mm"], ["m"]];

export const ReadingFields = () => html`
  <p class="quiet">For another instrument's map that does not state these, or states them wrongly:</p>
  <div class="pair">
    <${NumberField} label="Pixel size (µm)" name="pixel_size_um" placeholder="as stated" />
    <${Field} label="Channel" name="channel" placeholder="the heights" />
  </div>
  <div class="pair">
    <${Choice} label="Height unit" name="height_unit" options=${UNITS} />
    <${Choice} label="Lateral unit" name="lateral_unit" options=${UNITS} />
  </div>`;

/** @param {Fields} fields */
export const readingIn = ({ pixel_size_um, channel, height_unit, lateral_unit }) => ({
  pixel_size_um,
  channel,
  height_unit,
  lateral_unit,
});

/** @param {HTMLFormElement} form */
export const filesIn = (form) => /** @type {File[]} */ (new FormData(form).getAll("files"));

function OpenDialog() {
  const copied = useRef(new WeakSet()); // so that a second try, after one file was refused, copies none twice
  async function copyIn(/** @type {Fields} */ fields, /** @type {HTMLFormElement} */ form) {
    for (const file of filesIn(form).filter((each) => !copied.current.has(each))) {
      const { id } = await upload("dataset", file, readingIn(fields));
      copied.current.add(file);
      if (form.isConnected) chosenId.value = id;
    }
  }
  return html`
    <${Dialog} title="Open files" accept="Open" action=${copyIn}>
      <${Field} label="Results, captures or other instruments' maps" name="files" type="file" multiple required />
      <${ReadingFields} />
    <//>`;
}

/** @param {Dataset} dataset */
export const jobOn = ({ id }) =>
  jobs.value.find((job) => job.datasets[job.kind === "capture" ? job.captures_done : 0] === id);

/** @param {Dataset} dataset */
function stateOf(dataset) {
  const job = jobOn(dataset);
  if (showsBin.value) return "Restore";
  if (dataset.problem) return "damaged";
  if (job) return job.state === "running" ? (job.kind === "capture" ? "capturing" : "solving") : job.state;
  if (dataset.preview || dataset.summary.preview) return "preview";
  return dataset.layers.length || dataset.calibration.date ? "" : "unsolved";
}

/** @param {{ dataset: Dataset, ticking?: boolean }} props */
function Entry({ dataset, ticking }) {
  const { id, lot, wafer } = dataset;
  function tick(/** @type {Edit} */ { currentTarget }) {
    ticked.value = currentTarget.checked ? [...ticked.value, id] : ticked.value.filter((each) => each !== id);
  }
  function choose(/** @type {MouseEvent} */ { detail: clicks }) {
    if (clicks < 2) attempt(() => (showsBin.value ? restore(id) : open(id)));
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
