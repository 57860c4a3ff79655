// The Lot view: a recipe's run on several maps, their report, and stitching them.
import { saveCsv } from "../store/api.js";
import { listed, open } from "../store/datasets.js";
import { submit } from "../store/jobs.js";
import { lotRun, members, runLot, staleness, ticked, tickedMembers } from "../store/lot.js";
import { recipe, recipeName } from "../store/recipes.js";
import { choices, panel } from "../store/session.js";
import { html, useMemo, useState } from "../vendor/preact.min.js";
import { advice, counted, limitWords, nameOf, toneOf } from "../words.js";
import { Chart, dots, INK } from "./chart.js";
import { Button, Coordinates, Dialog, Field, Opens, Terms, Warnings } from "./controls.js";
import { DatasetList } from "./datasets.js";
import { RecipeChoice } from "./recipe.js";
import { ReportDialog } from "./report.js";
import { Table } from "./table.js";

/** @typedef {RunReport["series"]["runs"][number]} Run */

/** @param {string} quantity */
const labelOf = (quantity) =>
  Object.assign({}, ...Object.values(choices.value.value?.quantities ?? {}))[quantity] ?? quantity;

/** It may have been renamed since the run. @param {Run} run */
const sampleOf = (run) => nameOf(listed.value.value?.find(({ id }) => id === run.result) ?? { name: run.sample });

/** @param {Run} run */
function openRun({ result }) {
  open(result);
  panel.value = "Recipe";
}

/** @param {RunReport["series"]["trends"][number]} trend */
function trendPlot({ check, quantity, values, limit }) {
  const padded = [null, ...values, null];
  const limits = [limit.min, limit.max].filter((each) => typeof each === "number");
  const lines = limits.map((each) => ({ values: padded.map(() => each), stroke: "#ff7b72", dash: [5, 4], width: 1 }));
  const series = [{ values: padded, ...dots(INK, 7) }, ...lines];
  return {
    labels: [`${check}, by number`, labelOf(quantity)],
    x: padded.map((_, index) => index),
    series,
    whole: true,
  };
}

/** @param {Run["findings"][number]} finding */
function wordsOn({ check, quantity, value, limit, reason }) {
  if (reason || typeof value !== "number") return `${check}: ${advice(reason ?? "")}`;
  return `${check}: ${labelOf(quantity)} is ${Number(value.toPrecision(5))}, and should be ${limitWords(limit)}.`;
}

/** @param {Run} run */
const gravity = ({ verdict }) => ["cannot tell", "fail"].indexOf(verdict);

/** A die that was measured twice shows its worst run. @param {{ runs: Run[] }} props */
function Wafers({ runs }) {
  const placed = runs.filter(({ die }) => die).toSorted((one, other) => gravity(one) - gravity(other));
  const nameOfWafer = (/** @type {Run} */ { lot, wafer }) => [lot, wafer].filter(Boolean).join(", ") || "Wafer";
  const wafers = [...new Set(placed.map(nameOfWafer))].map((name) => {
    const own = placed.filter((run) => nameOfWafer(run) === name);
    const [columns, rows] = [0, 1].map((axis) => own.map(({ die }) => die?.[axis] ?? 0));
    const [left, top] = [Math.min(...columns), Math.min(...rows)];
    const dies = own.map(
      (run, index) => html`
        <rect class=${toneOf(run.verdict)} x=${columns[index] - left} y=${rows[index] - top} width="0.92" height="0.92"
          onClick=${() => openRun(run)}>
          <title>${sampleOf(run)}, die ${run.die?.join(", ")}: ${run.verdict}</title>
        </rect>`,
    );
    const viewBox = `0 0 ${Math.max(...columns) - left + 1} ${Math.max(...rows) - top + 1}`;
    return html`<figure><svg viewBox=${viewBox} role="img" aria-label=${name}>${dies}</svg><figcaption
      class="quiet">${name}</figcaption></figure>`;
  });
  return html`<div class="wafers">${wafers}</div>`;
}

/** @param {{ report: RunReport }} props */
function Outcome({ report: { series, trend_rows, csv } }) {
  const plots = useMemo(() => series.trends.map(trendPlot), [series]);
  const passed = series.runs.filter(({ verdict }) => verdict === "pass").length;
  const rows = series.runs.map((run, index) => {
    const faults = run.findings.filter(({ verdict }) => verdict === run.verdict && verdict !== "pass");
    const why = faults.map(wordsOn).join(" ");
    const verdict = html`<span class=${toneOf(run.verdict)}>${run.verdict}</span>${run.standing === "counted" ? "" : `, ${run.standing}`}`;
    return {
      cells: [index + 1, sampleOf(run), run.die?.join(", "), verdict, why],
      choose: () => openRun(run),
    };
  });
  return html`
    <div class="toolbar">
      <p id="lot-verdict" class="figure ${toneOf(series.verdict)}"
        role="status">${passed} of ${series.runs.length} pass</p>
      <${Button} class="last" action=${() => saveCsv(csv, [series.recipe])}>CSV<//>
    </div>
    <${Warnings} texts=${series.warnings} />
    <${Wafers} runs=${series.runs} />
    <div id="runs"><${Table} head=${["No.", "Sample", "Die", "Verdict", "Why"]} rows=${rows} /></div>
    <div id="trends">${plots.map((plot) => html`<${Chart} plot=${plot} />`)}</div>
    <${Terms} rows=${trend_rows} />`;
}

function LastRun() {
  const run = lotRun.value;
  if (!run)
    return html`<p class="quiet">Search for a lot, or tick some maps. Then run a recipe on them, report on them or stitch them.</p>`;
  return html`
    <h2>${recipeName(run.saved)} on ${counted(run.entries.length, "sample")}, at ${run.time.toLocaleTimeString()}</h2>
    ${run.pending && html`<p class="figure">Running…</p>`}
    <${Warnings} texts=${[run.error?.message]} />
    ${staleness.value && html`<p id="lot-verdict" class="figure" role="status">Out of date</p><p class="cannot">${staleness.value} Run it again.</p>`}
    ${run.value && !staleness.value && html`<${Outcome} report=${run.value} />`}`;
}

/** @param {{ datasets: LotEntry[] }} props */
function StitchDialog({ datasets }) {
  const [positions, setPositions] = useState(datasets.map(() => [Number.NaN, Number.NaN]));
  function stitch(/** @type {Fields} */ { name }) {
    const given = positions.flat().filter(Number.isFinite).length;
    if (given % (2 * datasets.length)) throw new Error("Give both x and y of every map, or of none.");
    return submit("stitch", { datasets: datasets.map(({ id }) => id), name, positions_um: given ? positions : null });
  }
  const fields = datasets.map(
    (each, index) => html`
      <${Coordinates} label=${nameOf(each)} names=${["x", "y"]} at=${positions[index]}
        commit=${(/** @type {number[]} */ at) => setPositions(positions.with(index, at))} />`,
  );
  return html`
    <${Dialog} title=${`Stitch ${counted(datasets.length, "map")}`} accept="Stitch" action=${stitch}>
      <${Field} label="Name" name="name" maxlength="200" required defaultValue="Stitched" />
      <details><summary>Positions (µm): only rough ones, and only if the pattern repeats</summary>${fields}</details>
    <//>`;
}

function Actions() {
  const [datasets, saved] = [members.value, recipe.value];
  const isTicked = tickedMembers.value.length > 0;
  return html`
    <section>
      <h2 id="members">${counted(datasets.length, isTicked ? "ticked sample" : "sample")}</h2>
      ${isTicked && html`<button onClick=${() => (ticked.value = [])}>Untick all</button>`}
    </section>
    <section>
      <${RecipeChoice} />
      <${Button} class="primary" disabled=${!saved?.recipe || !datasets.length}
        action=${() => saved && runLot(saved, datasets)}>Run<//>
    </section>
    <section class="pair">
      <${Opens} disabled=${!datasets.length} make=${() => html`<${ReportDialog} datasets=${datasets} />`}>Report…<//>
      <${Opens} disabled=${datasets.length < 2} make=${() => html`<${StitchDialog} datasets=${datasets} />`}>Stitch…<//>
    </section>`;
}

export const Lot = () => html`
  <main id="view-lot">
    <${DatasetList} ticking />
    <div class="stage scrolling"><${LastRun} /></div>
    <aside><${Actions} /></aside>
  </main>`;
