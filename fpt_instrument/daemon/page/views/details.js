// A dataset's facts and downloads, and what can be done to it.
import { numberIn } from "../numbers.js";
import { call, download } from "../store/api.js";
import { isMeasurable, putInBin } from "../store/datasets.js";
import { submit, unsolved } from "../store/jobs.js";
import { heightRange, isCleaned, isLevelled, levelling } from "../store/map.js";
import { blaming } from "../store/session.js";
import { html, useState } from "../vendor/preact.min.js";
import { nameOf } from "../words.js";
import { Button, Choice, Dialog, Field, NumberField, Opens, Terms, Warnings } from "./controls.js";
import { ReportDialog } from "./report.js";
import { binder, StackFields, stackIn } from "./stack.js";

/** @type {Record<string, string>} */
const STORED = {
  "report.html": "Solver's report",
  "result.h5": "Result",
  "capture.h5": "Frames",
  "measurements.json": "Measurements",
  "layout.png": "Layout",
  "profile.toml": "Profile",
  "profile.html": "Plots",
};
const EXPORTS = {
  "height.png": "Picture",
  "height.x3p": "X3P",
  "height.gsf": "Gwyddion",
  "height.tif": "TIFF",
  "height.csv": "CSV",
};

/**
 * Only what was changed is sent, so that another tab's change to the other field stands.
 * @param {{ dataset: Dataset }} props
 */
function RenameDialog({ dataset }) {
  function save(/** @type {Fields} */ { name, notes }) {
    const changed = (/** @type {string} */ now, /** @type {string} */ before) => (now === before ? null : now);
    const lines = notes.replaceAll("\r\n", "\n");
    return call(`/datasets/${dataset.id}/rename`, {
      name: changed(name, dataset.name.trim()),
      notes: changed(lines, dataset.notes),
    });
  }
  return html`
    <${Dialog} title=${`Rename ${nameOf(dataset)}`} accept="Save" action=${save}>
      <${Field} label="New name" name="name" maxlength="200" defaultValue=${dataset.name} />
      <label>New notes<textarea name="notes" maxlength="10000" rows="3" defaultValue=${dataset.notes} /></label>
    <//>`;
}

/** @param {{ dataset: Dataset }} props */
export function ReprocessDialog({ dataset }) {
  const bind = binder(...useState(/** @type {Fields} */ ({})));
  function solve(/** @type {Fields} */ fields) {
    const range = [fields.low, fields.high].map(numberIn);
    const height_range_nm = range.some((nm) => nm !== null) ? range.map((nm) => nm ?? 0) : null;
    const settings = {
      height_range_nm,
      nominal_step_nm: numberIn(fields.step),
      effort: fields.effort,
      device: fields.device,
      stack: stackIn(fields),
    };
    return submit("reconstruct", { dataset: dataset.id, replace: true, settings });
  }
  return html`
    <${Dialog} title=${`Solve ${nameOf(dataset)}`} accept="Solve" action=${solve}>
      <p class="quiet">The new result takes the place of any earlier one. The frames stay as they are.</p>
      <div class="pair">
        <${NumberField} label="Height range, from (nm)" name="low" max="0" placeholder="automatic" />
        <${NumberField} label="to (nm)" name="high" min="0" placeholder="automatic" />
      </div>
      <${NumberField} label="Nominal step (nm)" name="step" min="50" placeholder="not known" />
      <${StackFields} none="as captured" bind=${bind} />
      <${Choice} label="Effort" name="effort" options=${[["auto"], ["preview"], ["fast"], ["fine"]]} />
      <${Choice} label="Device" name="device" options=${[["auto"], ["cpu"], ["gpu"]]} />
    <//>`;
}

/** @param {{ dataset: Dataset }} props */
function Downloads({ dataset }) {
  const path = `/datasets/${dataset.id}`;
  const names = [dataset.name, dataset.id];
  const button = (/** @type {string} */ label, /** @type {() => Promise<void>} */ get) =>
    html`<${Button} action=${() => get().catch(blaming(nameOf(dataset)))}>${label}<//>`;
  const stored = dataset.files
    .filter((file) => STORED[file])
    .map((file) => button(STORED[file], () => download(`${path}/files/${file}`, undefined, names, file)));
  const exports = Object.entries(EXPORTS).map(([name, label]) => {
    const parts = [...names, isLevelled.value ? "levelled" : "", isCleaned.value ? "cleaned" : ""];
    const request = { name, levelling: levelling.value, range_nm: heightRange.value };
    return button(label, () => download(`${path}/export`, request, parts, name));
  });
  return html`
    <section>
      ${
        isMeasurable(dataset) &&
        html`<h2>Download heights, as on the screen</h2><div
        class="buttons">${exports}</div>`
      }
      <h2>Download as stored</h2>
      <div class="buttons">${stored}</div>
    </section>`;
}

/** @param {{ dataset: Dataset }} props */
export function Details({ dataset }) {
  const told = [
    ["Sample", dataset.name],
    ["Notes", dataset.notes],
  ];
  const solved = dataset.calibration.date ? [] : dataset.rows;
  const rows = [
    ...told.filter(([, text]) => text),
    ...solved.flatMap(([term, text]) => {
      const now = told.find(([name]) => name === term);
      if (!now) return [[term, text]];
      return now[1] === text ? [] : [[`${term}, as captured`, text]];
    }),
  ];
  return html`
    <section>
      <div class="buttons">
        <${Opens} make=${() => html`<${RenameDialog} dataset=${dataset} />`}>Rename…<//>
        ${
          dataset.files.includes("capture.h5") &&
          !unsolved.value.value?.frames_missing &&
          html`<${Opens} make=${() => html`<${ReprocessDialog}
          dataset=${dataset} />`}>Reprocess…<//>`
        }
        ${
          isMeasurable(dataset) &&
          html`<${Opens}
          make=${() => html`<${ReportDialog} datasets=${[dataset]} />`}>Report…<//>`
        }
        <${Button} action=${() => putInBin(dataset)}>Delete<//>
      </div>
      <${Warnings} texts=${dataset.summary.warnings} />
      <${Terms} id="facts" class="stacked" rows=${rows} />
    </section>
    <${Downloads} dataset=${dataset} />`;
}
