// The plots under the map.
import { clamp } from "../numbers.js";
import { answer, request, stepProfile } from "../store/measuring.js";
import { panel } from "../store/session.js";
import { saved } from "../store/state.js";
import { html, useMemo, useState } from "../vendor/preact.min.js";
import { signed } from "../words.js";
import { Chart, dots, INK } from "./chart.js";
import { css, UNRELIABLE } from "./colours.js";
import { FoundTable } from "./features.js";

const [TOP, BASE] = ["#4cc38a90", "#ffd16690"];
/** @type {Record<string, number>} */
const ARROWS = { ArrowLeft: -1, ArrowRight: 1 };

/** With the stretches that each step was taken from. @param {Loose} profile @param {Loose[]} steps */
function profilePlot({ distance_um, height_nm, reliable }, steps) {
  const where = (/** @type {(index: number) => boolean} */ test) =>
    height_nm.map((/** @type {number} */ nm, /** @type {number} */ index) => (test(index) ? nm : null));
  const along = (/** @type {number[][]} */ spans) =>
    where((index) => spans.some(([from, to]) => distance_um[index] > from - 1e-3 && distance_um[index] < to + 1e-3));
  const series = [
    { values: along(steps.map((step) => step.top_um)), stroke: TOP, width: 7 },
    { values: along(steps.flatMap((step) => step.base_um)), stroke: BASE, width: 7 },
    { values: height_nm },
    { values: where((index) => !reliable[index]), ...dots(css(UNRELIABLE), 4) },
  ];
  const key = steps.length ? ". Green: taken as the top. Yellow: as the base" : "";
  return { labels: [`distance (µm)${key}`, "height (nm)"], x: distance_um, series };
}

/** The daemon's profile bridges the points that the map lacks. @param {Measurement} measured */
function withGaps({ answer, missing }) {
  const [profile, gaps] = [answer.profile ?? answer, new Set(missing)];
  const height_nm = profile.height_nm.map((/** @type {number} */ nm, /** @type {number} */ at) =>
    gaps.has(at) ? null : nm,
  );
  return { ...profile, height_nm };
}

/**
 * With two cursors, which give the distance and the height between them.
 * @param {{ measured: Measurement, steps?: Loose[] }} props
 */
function Profile({ measured, steps }) {
  const profile = useMemo(() => withGaps(measured), [measured]);
  const { distance_um, height_nm, reliable } = profile;
  const last = distance_um.length - 1;
  const [at, setAt] = useState([Math.round(last / 10), Math.round(last / 2)]);
  const [{ chart }, setDrawn] = useState({ chart: /** @type {import("uplot") | null} */ (null) });
  const plot = useMemo(() => profilePlot(profile, steps ?? []), [profile, steps]);
  const cursors = at.map((sample, index) => {
    if (!chart) return null;
    const moveTo = (/** @type {number} */ to) => setAt(at.with(index, clamp(to, 0, last)));
    function drag(/** @type {PointerEvent & Edit} */ event) {
      if (event.type === "pointerdown") event.currentTarget.setPointerCapture(event.pointerId);
      if (chart && event.buttons) moveTo(chart.posToIdx(event.clientX - chart.over.getBoundingClientRect().left));
    }
    const left = chart.over.offsetLeft + chart.valToPos(distance_um[sample], "x");
    return html`
      <div class="marker" style=${{ left: `${left}px`, top: chart.over.style.top, height: chart.over.style.height }}
        role="slider" tabindex="0" aria-label=${`Cursor ${index + 1}`} aria-valuenow=${distance_um[sample]}
        onPointerDown=${drag} onPointerMove=${drag}
        onKeyDown=${(/** @type {KeyboardEvent} */ { key, shiftKey }) => moveTo(sample + (ARROWS[key] ?? 0) * (shiftKey ? 10 : 1))} />`;
  });
  const isMeasured = at.every((sample) => height_nm[sample] !== null);
  const rise = isMeasured ? `${signed(height_nm[at[1]] - height_nm[at[0]], 1)} nm` : "no height";
  const doubt = !isMeasured || at.every((sample) => reliable[sample]) ? "" : " (unreliable)";
  const run = Math.abs(distance_um[at[1]] - distance_um[at[0]]).toFixed(2);
  return html`
    <${Chart} plot=${plot} onDraw=${(/** @type {import("uplot")} */ drawn) => setDrawn({ chart: drawn })}>
      ${cursors}<span id="between" class="quiet">Between the cursors: ${rise}${doubt} over ${run} µm</span>
    <//>`;
}

/** @param {{ curves: Loose }} props */
function Curves({ curves }) {
  const plots = useMemo(() => {
    const percent = curves.histogram_share.map((/** @type {number} */ share) => 100 * share);
    const power = curves.power_nm2_um2.map((/** @type {number} */ each) => Math.max(each, 1e-12));
    return [
      {
        labels: ["height (nm)", "% of pixels"],
        x: curves.histogram_height_nm,
        series: [{ values: percent, fill: `${INK}50` }],
      },
      {
        labels: ["material ratio (%)", "height (nm)"],
        x: curves.material_ratio_percent,
        series: [{ values: curves.material_height_nm }],
      },
      {
        labels: ["frequency (1/µm)", "power (nm² µm²)"],
        x: curves.frequency_per_um,
        series: [{ values: power }],
        log: true,
      },
    ];
  }, [curves]);
  return plots.map((plot) => html`<${Chart} plot=${plot} />`);
}

/** Twice over along each of its axes, through the member's middle. @param {{ found: Loose }} props an array */
function MeanCell({ found }) {
  const plots = useMemo(() => {
    const [cell, axes] = /** @type {number[][][]} */ ([found.cell_nm, found.cell_axes_um]);
    const columns = cell[0].map((_, column) => cell.map((row) => row[column]));
    const bulk = (/** @type {number[]} */ line) => Math.abs(line.reduce((sum, nm) => sum + nm, 0));
    return (axes.length === 1 ? [cell] : [columns, cell]).map((lines, axis) => {
      const line = lines.reduce((most, each) => (bulk(each) > bulk(most) ? each : most));
      const [values, [x, y]] = [[...line, ...line], axes[axis]];
      const degrees = (Math.round((Math.atan2(y, x) * 180) / Math.PI) + 180) % 180;
      return {
        labels: [`the mean cell, twice, along ${degrees}° (µm)`, "height (nm)"],
        x: values.map((_, index) => (index * Math.hypot(x, y)) / line.length),
        series: [{ values }],
      };
    });
  }, [found]);
  return plots.map((plot) => html`<${Chart} plot=${plot} />`);
}

const WITH_PLOTS = ["step", "line-roughness", "roughness", "features", "defects", "array"];
const isFolded = saved("plots folded", false);
const hasPlots = () => panel.value === "Measure" && WITH_PLOTS.includes(request.value?.kind);

/** It gives their room to the map. */
export function FoldPlots() {
  const noun = ["features", "defects"].includes(request.value?.kind) ? "Table" : "Plot";
  const fold = () => (isFolded.value = !isFolded.value);
  return hasPlots() && html`<button aria-pressed=${!isFolded.value} onClick=${fold}>${noun}</button>`;
}

/** Their room is kept while a line is to be drawn or a table to come, so that the map holds still. */
export function Plots() {
  if (!hasPlots() || isFolded.value) return null;
  const found = answer.value.value?.answer;
  const line = stepProfile.value.value ?? (found?.profile && answer.value.value);
  const length = (line?.answer.profile ?? line?.answer)?.distance_um.length;
  return html`
    <div id="plots">
      ${line && html`<${Profile} key=${length} measured=${line} steps=${found?.steps} />`}
      ${found?.curves && html`<${Curves} curves=${found.curves} />`}
      ${found?.cell_nm && html`<${MeanCell} found=${found} />`}
      ${(found?.features ?? found?.defects) && html`<${FoundTable} found=${found} region=${request.value?.region_um} />`}
    </div>`;
}
