// One map against another, or less another.
import { numberIn } from "../numbers.js";
import { call, upload } from "../store/api.js";
import { mapsOtherThan, open } from "../store/datasets.js";
import { dialog, notice } from "../store/session.js";
import { html, useState } from "../vendor/preact.min.js";
import { advice, nameAndTime, nameOf } from "../words.js";
import { BOX_NAMES, Choice, Coordinates, Dialog, Field, NumberField, Terms, Tick, Warnings } from "./controls.js";
import { filesIn, ReadingFields, readingIn } from "./opening.js";

/** @param {Dataset} dataset @param {string} title @param {Measurement} found */
export function showComparison(dataset, title, { answer, rows, png_base64 }) {
  const alt = "Both maps, their difference, a profile and their steps";
  dialog.value = html`
    <${Dialog} key="comparison" title=${`${nameOf(dataset)}: ${title}`} decline="Close" size="widest" wary>
      <div id="comparison">
        <div>${png_base64 && html`<img src=${`data:image/png;base64,${png_base64}`} alt=${alt} />`}</div>
        <div>
          <${Warnings} texts=${answer.warnings} />
          <${Terms} class="stacked" rows=${rows.map(([term, text]) => [term, advice(text)])} />
        </div>
      </div>
    <//>`;
}

/** @param {Dataset} dataset */
export const othersThan = (dataset) => mapsOtherThan(dataset.id).map((each) => [each.id, nameAndTime(each)]);

/**
 * If its dialog was closed meanwhile, the outcome waits under its own name.
 * @param {HTMLFormElement} form
 * @param {string} text
 * @param {() => void} show
 */
function showOrTell(form, text, show) {
  if (form.isConnected) show();
  else notice.value = { text, label: "Open", action: show };
}

/** @param {{ dataset: Dataset }} props */
export function CompareDialog({ dataset }) {
  const [other, setOther] = useState("");
  const [region, setRegion] = useState(/** @type {number[]} */ ([]));
  async function compare(/** @type {Fields} */ fields, /** @type {HTMLFormElement} */ form) {
    const given = region.filter(Number.isFinite);
    if (given.length % 4) throw new Error("A region needs all four of its numbers.");
    const search = {
      region_um: given.length ? given : null,
      mirror: Boolean(fields.mirror),
      max_turn_deg: numberIn(fields.turn),
    };
    const [file] = filesIn(form);
    const name = other ? othersThan(dataset).find(([id]) => id === other)?.[1] : file.name;
    const found = await (other
      ? call(`/datasets/${dataset.id}/compare`, { other, ...search })
      : upload(`compare/${dataset.id}`, file, { ...search, ...readingIn(fields) }));
    const title = `Comparison with ${name}`;
    showOrTell(form, `${nameOf(dataset)}: the comparison is ready.`, () => showComparison(dataset, title, found));
  }
  return html`
    <${Dialog} title=${`Compare ${nameOf(dataset)}`} accept="Compare" action=${compare}>
      <${Choice} label="With" options=${[["", "another instrument's file"], ...othersThan(dataset)]} value=${other}
        onChange=${(/** @type {Edit} */ event) => setOther(event.currentTarget.value)} />
      ${!other && html`<${Field} label="Their map" name="files" type="file" required /><${ReadingFields} />`}
      <${Coordinates} label="Region of ours to search, if not all (µm)" names=${BOX_NAMES} at=${region}
        commit=${setRegion} />
      <div class="pair">
        <${NumberField} label="Greatest turn (°)" name="turn" min="0" max="180" defaultValue="180" required />
        <${Tick} label="May be mirrored" name="mirror" defaultChecked />
      </div>
    <//>`;
}

/** @param {{ dataset: Dataset }} props */
export function SubtractDialog({ dataset }) {
  async function subtract(/** @type {Fields} */ fields, /** @type {HTMLFormElement} */ form) {
    const request = { other: fields.other, align: Boolean(fields.align), max_turn_deg: numberIn(fields.turn) };
    const made = await call(`/datasets/${dataset.id}/subtract`, request);
    showOrTell(form, `${nameOf(made)} is ready.`, () => open(made.id));
  }
  return html`
    <${Dialog} title=${`Subtract from ${nameOf(dataset)}`} accept="Subtract" action=${subtract}>
      <p class="quiet">The difference becomes a dataset. To subtract a file, open it first.</p>
      <${Choice} label="Less" name="other" options=${othersThan(dataset)} required />
      <div class="pair">
        <${NumberField} label="Greatest turn (°)" name="turn" min="0" max="180" defaultValue="10" required />
        <${Tick} label="Align them" name="align" defaultChecked />
      </div>
    <//>`;
}
