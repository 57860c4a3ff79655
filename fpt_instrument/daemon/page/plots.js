// The plots and tables under the map.
import { $, clamp, element, on, onDrag, signed } from "./dom.js";

const INK = "#3fb6d3", DOUBTED = "#e5399b", LIMIT = "#ff7b72", MOST_ROWS = 3000;
const AXIS = { stroke: "#93a1b0", font: "11px system-ui", labelFont: "11px system-ui", labelSize: 16, grid: { stroke: "#2c3641", width: 1 }, ticks: { show: false } };
let charts = [];

export function clearPlots() {
  charts.forEach((chart) => chart.destroy());
  charts = [];
  $("plots").replaceChildren();
}

function fitCharts() {
  for (const chart of charts) chart.setSize({ width: chart.root.parentNode.clientWidth || 300, height: chart.root.parentNode.clientHeight || 160 });
}

function chart([across, up], data, series, { log = false, hooks = {}, x = {} } = {}) {
  const box = $("plots").appendChild(element("div", { className: "plot" })), distr = log ? 3 : 1;
  const powers = log ? { values: (_, ticks) => ticks.map((tick) => (tick === null ? "" : tick.toExponential(0))) } : {};
  const axes = [{ ...AXIS, label: across, size: 22, ...powers, ...x }, { ...AXIS, label: up, size: 50, ...powers }];
  const options = { width: 300, height: 160, padding: [18, 14, 0, 0], legend: { show: false }, cursor: { show: false }, scales: { x: { time: false, distr }, y: { distr } }, axes, hooks };
  charts.push(new uPlot({ ...options, series: [{}, ...series.map((each) => ({ stroke: INK, width: 1.5, points: { show: false }, ...each }))] }, data, box));
  fitCharts();
  return charts.at(-1);
}

const dots = (colour, size) => ({ paths: () => null, points: { show: true, size, stroke: colour, fill: colour } });

// With two cursors to drag, which give the distance and the height between them.
export function plotProfile({ distance_um, height_nm, reliable }) {
  const last = distance_um.length - 1, at = [Math.round(last / 10), Math.round(last / 2)], reading = element("span", { className: "quiet", id: "between" });
  const markers = at.map((_, index) => element("div", { className: "marker", title: `Cursor ${index + 1}` }));
  const place = (plot) => {
    markers.forEach((marker, index) => (marker.style.left = `${plot.valToPos(distance_um[at[index]], "x")}px`));
    const doubt = at.every((index) => reliable[index]) ? "" : " (unreliable)";
    reading.textContent = `Between the cursors: ${signed(height_nm[at[1]] - height_nm[at[0]], 1)} nm${doubt} over ${Math.abs(distance_um[at[1]] - distance_um[at[0]]).toFixed(2)} µm`;
  };
  const doubted = height_nm.map((nm, index) => (reliable[index] ? null : nm));
  const plot = chart(["distance (µm)", "height (nm)"], [distance_um, height_nm, doubted], [{}, dots(DOUBTED, 4)], { hooks: { draw: [place] } });
  markers.forEach((marker, index) => onDrag(marker, () => (event) => {
    at[index] = clamp(plot.posToIdx(event.clientX - plot.over.getBoundingClientRect().left), 0, last);
    place(plot);
  }));
  plot.over.append(...markers);
  plot.root.after(reading);
}

export function plotCurves(curves) {
  chart(["height (nm)", "% of pixels"], [curves.histogram_height_nm, curves.histogram_share.map((share) => 100 * share)], [{ fill: `${INK}50` }]);
  chart(["material ratio (%)", "height (nm)"], [curves.material_ratio_percent, curves.material_height_nm], [{}]);
  chart(["frequency (1/µm)", "power (nm² µm²)"], [curves.frequency_per_um, curves.power_nm2_um2.map((power) => Math.max(power, 1e-12))], [{}], { log: true });
}

export function plotTrend({ check, values, limit }, quantity) {
  const limits = [limit.min, limit.max].filter((each) => each !== null), padded = [null, ...values, null];
  const data = [padded.map((_, index) => index), padded, ...limits.map((each) => padded.map(() => each))];
  chart([`${check}, by sample`, quantity], data, [dots(INK, 7), ...limits.map(() => ({ stroke: LIMIT, dash: [5, 4], width: 1 }))], { x: { incrs: [1, 2, 5, 10, 20, 50, 100] } });
}

export function listFeatures(features, choose) {
  const head = ["No.", "Kind", "x, y (µm)", "Height (nm, 95 %)", "Width × length (µm)", "Area (µm²)", "Vol. (µm³)", "Aspect"];
  const rows = features.slice(0, MOST_ROWS).map((each) => {
    const cells = [
      `${each.number}`, each.kind, `${each.x_um.toFixed(1)}, ${each.y_um.toFixed(1)}`, `${signed(each.height_nm, 1)} ± ${each.expanded_uncertainty_nm.toFixed(1)}`,
      `${each.width_um.toFixed(2)} × ${each.length_um.toFixed(2)}`, each.area_um2.toFixed(1), each.volume_um3.toFixed(2), each.aspect_ratio.toFixed(2),
    ];
    return element("tr", { className: each.reliable ? "" : "doubted", title: each.doubt && `Doubtful: ${each.doubt}`, onclick: () => choose(each) }, ...cells.map((text) => element("td", {}, text)));
  });
  if (features.length > MOST_ROWS) rows.push(element("tr", {}, element("td", { colSpan: head.length }, "The rest are in the CSV file.")));
  $("plots").append(element("table", {}, element("thead", {}, element("tr", {}, ...head.map((text) => element("th", {}, text)))), element("tbody", {}, ...rows)));
}

on("resize", fitCharts);
