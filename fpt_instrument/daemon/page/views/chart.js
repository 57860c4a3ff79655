// One plot, which fills its box.
import { html, useLayoutEffect, useRef } from "../vendor/preact.min.js";

export const INK = "#3fb6d3";
const FONT = "11px system-ui";
const AXIS = { stroke: "#93a1b0", font: FONT, labelFont: FONT, labelSize: 16, grid: { stroke: "#2c3641", width: 1 } };

/** @param {string} colour @param {number} size */
export const dots = (colour, size, fill = colour) => ({
  paths: () => null,
  points: { show: true, size, stroke: colour, fill, width: 1.5 },
});

/**
 * @typedef {{ labels: string[], x: number[], series: Loose[], log?: boolean, whole?: boolean }} Plot
 * Each of `series` has its `values`, and a style. If `whole`, only whole numbers are marked along x.
 */

/** @param {Plot} plot @param {(chart: import("uplot")) => void} [onDraw] */
function optionsOf({ labels: [across, up], series, log, whole }, onDraw) {
  const powers = (/** @type {unknown} */ _, /** @type {number[]} */ ticks) =>
    ticks.map((tick) =>
      tick && Number.isInteger(Math.round(1e6 * Math.log10(tick)) / 1e6) ? tick.toExponential(0) : "",
    );
  const marks = { ...AXIS, ticks: { show: false }, ...(log ? { values: powers } : {}) };
  const distr = log ? 3 : 1;
  return /** @type {import("uplot").Options} */ ({
    width: 300,
    height: 150,
    padding: [20, 16, 0, 0],
    legend: { show: false },
    cursor: { show: false },
    scales: { x: { time: false, distr }, y: { distr } },
    axes: [
      { ...marks, label: across, size: 22, ...(whole ? { incrs: [1, 2, 5, 10, 20, 50, 100] } : {}) },
      { ...marks, label: up, size: 50, space: 22 },
    ],
    series: [
      {},
      ...series.map(({ values, ...style }) => ({ stroke: INK, width: 1.5, points: { show: false }, ...style })),
    ],
    hooks: onDraw ? { draw: [onDraw] } : {},
  });
}

/**
 * It is drawn again when `plot` is another object.
 * @param {{ plot: Plot, onDraw?: (chart: import("uplot")) => void, children?: Children }} props
 */
export function Chart({ plot, onDraw, children }) {
  const element = useRef(/** @type {HTMLElement | null} */ (null));
  useLayoutEffect(() => {
    const box = element.current;
    if (!box) return;
    const chart = new uPlot(optionsOf(plot, onDraw), [plot.x, ...plot.series.map(({ values }) => values)], box);
    const resizing = new ResizeObserver(() => chart.setSize({ width: box.clientWidth, height: box.clientHeight }));
    resizing.observe(box);
    return () => {
      resizing.disconnect();
      chart.destroy();
    };
  }, [plot]);
  return html`<div class="plot"><div ref=${element} />${children}</div>`;
}
