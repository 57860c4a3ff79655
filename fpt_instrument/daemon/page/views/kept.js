// The measurements, runs and comparisons that are kept with a dataset.
import { call } from "../store/api.js";
import { kept, removedKept } from "../store/measuring.js";
import { html } from "../vendor/preact.min.js";
import { nameOf, onlyWords, toneOf } from "../words.js";
import { showComparison } from "./compare.js";
import { Button, NameDialog, Opens, Remove, Restorable, Terms, Warnings } from "./controls.js";

const BEFORE_THE_FIGURE = ["Where", "Their map", "Overlap", "Lateral scale"];

/** @param {Kept} entry */
function gistOf({ verdict, rows, stale, data }) {
  if (stale) return `out of date. ${stale}`;
  const figure = verdict ?? rows.find(([term]) => !BEFORE_THE_FIGURE.includes(term))?.join(" ");
  return [figure, onlyWords(data.request ?? {})].filter(Boolean).join("; ");
}

/** @param {Kept} entry */
function toneOfKept({ verdict, stale, data }) {
  if (stale) return "cannot";
  return (data.answer ?? data).doubtful ? "doubted" : toneOf(verdict ?? "");
}

/** @param {{ dataset: Dataset }} props */
export function KeptList({ dataset }) {
  const path = `/datasets/${dataset.id}`;
  const change = (/** @type {Kept} */ { number }, /** @type {object} */ changes) =>
    call(`${path}/measurements/${number}`, changes);
  const rows = (kept.value.value ?? []).map((entry) => {
    const rename = () => html`
      <${NameDialog} title=${`Kept with ${nameOf(dataset)}`} name=${entry.title}
        rename=${(/** @type {string} */ title) => change(entry, { title })}>
        <${Terms} rows=${entry.rows.slice(0, 12)} />
      <//>`;
    const reopen = async () => showComparison(dataset, entry.title, await call(`${path}/comparisons/${entry.number}`));
    return html`
      <li key=${entry.number}>
        <span><b>${entry.title}</b> · <i class=${toneOfKept(entry)}>${gistOf(entry)}</i></span>
        ${
          "height_ratio" in entry.data &&
          html`<${Button} action=${reopen}
          aria-label=${`Open ${entry.title}`}>Open<//>`
        }
        <${Opens} make=${rename} aria-label=${`Name ${entry.title}`}>Name<//>
        <${Remove} name=${entry.title} action=${() => change(entry, { removed: true })} />
      </li>`;
  });
  const removed = (removedKept.value.value ?? []).map((entry) => ({
    name: entry.title,
    restore: () => change(entry, { removed: false }),
  }));
  return html`
    <${Warnings} texts=${[kept.value.error?.message]} />
    <ol id="kept" class="rows">${rows}${
      kept.value.value?.length === 0 &&
      html`<li
      class="quiet">Nothing yet.</li>`
    }</ol>
    <${Restorable} title="Removed" entries=${removed} />`;
}
