// The Lot view: a recipe's run on several maps, their report, and stitching them.
import { saveCsv } from "../store/api.js";
import { open } from "../store/datasets.js";
import { submit } from "../store/jobs.js";
import { lotRun, members, outcome, runLot, staleness, ticked, ticksGone, wholeLot } from "../store/lot.js";
import { recipe } from "../store/recipes.js";
import { choices, panel, view } from "../store/session.js";
import { html, useMemo, useState } from "../vendor/preact.min.js";
import { advice, counted, limitWords, nameOf, toneOf } from "../words.js";
import { Chart, dots, INK } from "./chart.js";
import { Button, Coordinates, Dialog, Field, Opens, Terms, Warnings } from "./controls.js";
import { DatasetList } from "./datasets.js";
import { RecipeChoice } from "./recipe.js";
import { ReportDialog } from "./report.js";
import { Table } from "./table.js";

/** @typedef {RunReport["series"]["runs"][number]} Run */

const MOST_NAMED = 8;

/** @param {string} quantity */
const labelOf = (quantity) =>
  Object.assign({}, ...Object.values(choices.value.value?.quantities ?? {}))[quantity] ?? quantity;

/** @param {Run} run */
const sampleOf = ({ sample }) => nameOf({ name: sample });

/** @param {Run} run */
function openRun({ result }) {
  open(result);
  panel.value = "Recipe";
}

/** By verdict. They differ in size and fill as well as in colour. */
const POINTS = {
  pass: dots(INK, 6),
  "no verdict": dots(INK, 6),
  "cannot tell": dots("#ffd166", 10, "#1a212a"),
  fail: dots("#ff7b72", 11),
};

/** @param {RunReport["series"]["trends"][number]} trend @param {unknown[]} verdicts of each of its values */
function trendPlot({ check, quantity, values, limit }, verdicts) {
  const padded = [null, ...values, null];
  const limits = [limit.min, limit.max].filter((each) => typeof each === "number");
  const lines = limits.map((each) => ({ values: padded.map(() => each), stroke: "#93a1b0", dash: [5, 4], width: 1 }));
  const points = Object.entries(POINTS).map(([verdict, style]) => ({
    values: padded.map((value, index) => (verdicts[index - 1] === verdict ? value : null)),
    ...style,
  }));
  const series = [...lines, ...points];
  return {
    labels: [`${check}, by number`, labelOf(quantity)],
    x: padded.map((_, index) => index),
    series,
    whole: true,
  };
}

/** @param {Run["findings"][number]} finding */
function wordsOn({ check, quantity, value, expanded_uncertainty, limit, reason }) {
  if (reason || typeof value !== "number") return `${check}: ${advice(reason ?? "")}`;
  const spread = expanded_uncertainty ? ` ± ${Number(expanded_uncertainty.toPrecision(2))}` : "";
  return `${check}: ${labelOf(quantity)} is ${Number(value.toPrecision(5))}${spread}, and should be ${limitWords(limit)}.`;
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
  const verdictsOn = (/** @type {number} */ finding) => series.runs.map(({ findings }) => findings[finding].verdict);
  const plots = useMemo(() => series.trends.map((trend, index) => trendPlot(trend, verdictsOn(index))), [series]);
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
    <p class="quiet"><span class="ink">•</span> passes, <span class="cannot">○</span> cannot tell,${" "}
      <span class="fail">⬤</span> fails. Dashes are the limits.</p>
    <${Terms} rows=${trend_rows} />`;
}

function LastRun() {
  const run = lotRun.value;
  if (!run)
    return html`<p class="quiet">Search for a lot, or tick some maps. Then run a recipe on them, report on them or stitch them.</p>`;
  const [{ value: report, error }, stale] = [outcome.value, staleness.value];
  const samples = counted(Object.keys(run.stamps).length, "sample");
  return html`
    <h2>${run.recipe.name} on ${samples}, at ${new Date(run.time).toLocaleString()}</h2>
    ${!error && stale === undefined && html`<p class="figure">Running…</p>`}
    <${Warnings} texts=${[error && (run.refusal ?? error.message)]} />
    ${stale && html`<p id="lot-verdict" class="figure" role="status">Out of date</p><p class="cannot">${stale} Run it again.</p>`}
    ${stale === "" && html`<${Outcome} report=${report} />`}`;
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

function Members() {
  const isTicked = ticked.value.length > 0;
  const found = new Set(wholeLot.value.map(({ id }) => id));
  const hidden = members.value.filter(({ id }) => !found.has(id));
  const names = hidden.slice(0, MOST_NAMED).map(nameOf).join(", ") + (hidden.length > MOST_NAMED ? ", …" : "");
  const tickAll = () => (ticked.value = [...new Set([...ticked.value, ...found])]);
  return html`
    <section id="ticks">
      <h2 id="members">${counted(members.value.length, isTicked ? "ticked sample" : "sample")}</h2>
      ${hidden.length > 0 && html`<p class="cannot">${hidden.length} of them not listed now: ${names}</p>`}
      ${ticksGone.value > 0 && html`<p class="cannot">Deleted, and left out: ${counted(ticksGone.value, "ticked sample")}.</p>`}
      <div class="pair">
        <button disabled=${!found.size} onClick=${tickAll}>Tick all ${found.size}</button>
        <button disabled=${!isTicked} onClick=${() => (ticked.value = [])}>Untick all</button>
      </div>
    </section>`;
}

function editRecipes() {
  panel.value = "Recipe";
  view.value = "Results";
}

function Actions() {
  const [datasets, saved] = [members.value, recipe.value];
  return html`
    <${Members} />
    <section>
      <${RecipeChoice} />
      <div class="pair">
        <${Button} class="primary" disabled=${!saved?.recipe || !datasets.length}
          action=${() => saved && runLot(saved, datasets)}>Run<//>
        <button onClick=${editRecipes}>Edit recipes</button>
      </div>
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
