// The Measure panel: the tool, its places and options, and its answer.
import { saveCsv } from "../store/api.js";
import { cleaning, layer } from "../store/map.js";
import {
  answer,
  chooseTool,
  dragged,
  goldenId,
  isKept,
  keep,
  kind,
  options,
  place,
  places,
  request,
  TOOLS,
  tool,
} from "../store/measuring.js";
import { blaming, choices } from "../store/session.js";
import { html } from "../vendor/preact.min.js";
import { capitalised, counted, nameOf, onlyWords } from "../words.js";
import { AddCheckDialog } from "./checks.js";
import { CompareDialog, othersThan, SubtractDialog } from "./compare.js";
import { BOX_NAMES, Button, Choice, Coordinates, NumberInput, Opens, Terms, Warnings } from "./controls.js";
import { KeptList } from "./kept.js";

const COORDINATES = { line: ["x1", "y1", "x2", "y2"], box: BOX_NAMES, point: ["x", "y"] };
/** @type {Record<string, string[]>} A label, and what an empty field means. */
const OPTIONS = {
  width_um: ["Average over (µm)", "one pixel"],
  min_height_nm: ["Lowest feature (nm)", "by the noise"],
  min_size_um: ["Longer than (µm)", "any"],
  max_size_um: ["Shorter than (µm)", "any"],
  s_filter_um: ["S filter (µm)", "none"],
  l_filter_um: ["L filter (µm)", "none"],
};

/** @param {{ name: string }} props */
function Option({ name }) {
  const set = (/** @type {unknown} */ value) => (options.value = { ...options.value, [name]: value });
  if (name === "kinds") {
    const kinds = (choices.value.value?.feature_kinds ?? []).map((each) => [each]);
    return html`
      <${Choice} label="Only" options=${[["", "all kinds"], ...kinds]} value=${options.value.kinds?.[0] ?? ""}
        onChange=${(/** @type {Edit} */ { currentTarget: { value } }) => set(value ? [value] : null)} />`;
  }
  const [label, placeholder] = kind.value === "defects" ? ["Least departure (nm)", "10"] : OPTIONS[name];
  const enter = (/** @type {number} */ value) => set(Number.isNaN(value) ? null : value);
  return html`<label>${label}<${NumberInput} placeholder=${placeholder} value=${options.value[name]} commit=${enter} />
    </label>`;
}

/** @param {{ dataset: Dataset }} props */
function GoldenDie({ dataset }) {
  const others = othersThan(dataset);
  const isListed = others.some(([id]) => id === goldenId.value);
  return html`
    <${Choice} label="Golden die" options=${[["", "choose a good die's map"], ...others]}
      value=${isListed ? goldenId.value : ""}
      onChange=${(/** @type {Edit} */ event) => (goldenId.value = event.currentTarget.value)} />
    ${goldenId.value === dataset.id && html`<p class="quiet">This is the golden die. Open another map, or choose another die.</p>`}`;
}

/** @param {{ dataset: Dataset }} props */
function Inputs({ dataset }) {
  const { shape, hint } = tool.value;
  const tools = Object.entries(TOOLS).map(
    ([each, { name }]) =>
      html`<button aria-pressed=${each === kind.value} onClick=${() => chooseTool(each)}>${name}</button>`,
  );
  const coordinates = tool.value.places.map(
    (key, index) => html`
      <${Coordinates} label=${`${capitalised(key.replace("_um", ""))} (µm)`} names=${COORDINATES[shape]}
        at=${places.value[index] ?? []} commit=${(/** @type {number[]} */ at) => place(index, at)} />`,
  );
  return html`
    <div class="tools">${tools}</div>
    <p class="quiet">${hint} Shift-drag pans.</p>
    ${kind.value === "defects" && html`<${GoldenDie} dataset=${dataset} />`}
    ${coordinates}
    <div class="options">${tool.value.options.map((name) => html`<${Option} key=${name} name=${name} />`)}</div>`;
}

/** It is of the map, and so of every measurement and download. */
function Cleaning() {
  const set = (/** @type {Loose} */ change) => (cleaning.value = { ...cleaning.value, ...change });
  return html`
    <div class="options">
      <${Choice} label="Level scan lines" options=${[["none"], ["rows"], ["columns"]]} value=${cleaning.value.lines}
        onChange=${(/** @type {Edit} */ { currentTarget: { value } }) => set({ lines: value })} />
      <${Choice} label="Spikes" options=${[["keep"], ["leave out"]]} value=${cleaning.value.despike ? "leave out" : "keep"}
        onChange=${(/** @type {Edit} */ { currentTarget: { value } }) => set({ despike: value !== "keep" })} />
    </div>`;
}

/** Its headline, and the rows beneath. A table of features has its own place. @param {Measurement} found */
function worded({ answer, rows: [[name, value], ...rows] }) {
  /** @type {Loose[] | undefined} */
  const listed = answer.features ?? answer.defects;
  if (!listed) return { name, value, rows };
  const beside = rows.filter(([term]) => term && !/^\d+$/.test(term));
  const doubted = listed.filter(({ reliable }) => !reliable).length;
  const doubt = answer.doubtful ? " DOUBTFUL" : doubted ? `, ${doubted} doubtful` : "";
  const chosen = [`Of ${answer.min_height_nm} nm or more`, onlyWords(request.value ?? {})].filter(Boolean).join(", ");
  return { name: chosen, value: counted(answer.count, answer.features ? "feature" : "defect") + doubt, rows: beside };
}

/** @param {{ dataset: Dataset }} props */
function Answer({ dataset }) {
  const { value: found, error, pending } = answer.value;
  if (pending || dragged.value)
    return html`<p id="figure" class="figure" role="status">${pending ? "Measuring…" : ""}</p>`;
  if (!found)
    return html`<div id="answer"><${Warnings} texts=${[error?.message, ...(dataset.summary.warnings ?? [])]} /></div>`;
  const { name, value, rows } = worded(found);
  const measure = request.value;
  const shown = layer.value?.subject.name;
  const golden = found.answer.defects && { dataset: goldenId.value, placement: found.answer.placement };
  const adding = () => html`<${AddCheckDialog} dataset=${dataset} measure=${measure} golden=${golden} />`;
  return html`
    <p class="quiet">${name}</p>
    <p id="figure" class="figure ${found.answer.doubtful ? "doubted" : ""}" role="status">${value}</p>
    <div id="answer">
      ${
        shown !== "height" &&
        html`<p
        class="cannot">This is measured on the heights, and not on the ${shown} that is shown.</p>`
      }
      <${Warnings} texts=${found.answer.warnings} />
      <div class="buttons">
        <${Button} disabled=${isKept.value} action=${() => keep(dataset).catch(blaming(nameOf(dataset)))}>
          ${isKept.value ? "Kept" : "Keep"}
        <//>
        <${Opens} make=${adding}>Add to recipe…<//>
        ${
          found.csv &&
          html`<${Button}
          action=${() => saveCsv(found.csv ?? "", [dataset.name, dataset.id, measure?.kind])}>CSV<//>`
        }
      </div>
      <${Terms} rows=${rows} />
      ${
        found.budget_rows.length > 0 &&
        html`<details><summary>Parts of the uncertainty</summary><${Terms}
        rows=${found.budget_rows} /></details>`
      }
    </div>`;
}

/** @param {{ dataset: Dataset }} props */
export const MeasurePanel = ({ dataset }) => html`
  <section><${Inputs} dataset=${dataset} /><${Answer} dataset=${dataset} /></section>
  <section><h2>Clean the map</h2><${Cleaning} /></section>
  <section><h2>Kept, and in the report</h2><${KeptList} dataset=${dataset} /></section>
  <section class="pair">
    <${Opens} make=${() => html`<${CompareDialog} dataset=${dataset} />`}>Compare…<//>
    <${Opens} make=${() => html`<${SubtractDialog} dataset=${dataset} />`}>Subtract…<//>
  </section>`;
