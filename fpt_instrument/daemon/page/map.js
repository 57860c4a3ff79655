// The height map: colour scale, zoom, and the line that is measured.
import { call } from "./api.js";
import { $, blank, clamp, drawScaleBar, element, fit, onDrag, reporting } from "./dom.js";
import { showMeasurement } from "./profile.js";

const STOPS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const EDGE = 64;
const state = { dataset: null, whole: null, detail: null, view: null, line: null, timer: null };

function shade(share) {
  const at = clamp(share || 0, 0, 0.9999) * (STOPS.length - 1), low = STOPS[Math.floor(at)], high = STOPS[Math.floor(at) + 1];
  return low.map((value, channel) => value + (high[channel] - value) * (at % 1));
}
const COLOURS = Array.from({ length: 256 }, (_, index) => shade(index / 255));
const decode = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));

async function fetchLayer(dataset, roi) {
  const map = await call(`/datasets/${dataset}/map`, { roi });
  return { ...map, heights: new Float32Array(decode(map.height_nm_base64).buffer), doubts: decode(map.doubt_base64) };
}

function paint(layer) {
  const low = $("low").valueAsNumber, span = $("high").valueAsNumber - low, marking = $("mark").checked;
  const image = new ImageData(layer.columns, layer.rows);
  layer.heights.forEach((height, index) => {
    let colour = COLOURS[clamp(Math.round((255 * (height - low)) / span) || 0, 0, 255)];
    if (marking && layer.doubts[index]) colour = layer.doubts[index] & EDGE ? colour.map((value) => 0.6 * value + 102) : [229, 57, 155];
    image.data.set(colour, 4 * index);
    image.data[4 * index + 3] = 255;
  });
  layer.canvas = element("canvas", { width: layer.columns, height: layer.rows });
  layer.canvas.getContext("2d").putImageData(image, 0, 0);
}

export function drawMap() {
  const context = blank($("map"));
  if (!state.whole || $("view-results").hidden) return;
  const view = fit($("map"), state.view);
  context.imageSmoothingEnabled = false;
  for (const { canvas, roi, stride } of [state.whole, state.detail].filter(Boolean))
    context.drawImage(canvas, ...view.toCanvas(roi[0], roi[1]), canvas.width * stride * view.scale, canvas.height * stride * view.scale);
  drawScaleBar(context, $("map"), state.whole.pixel_size_um / view.scale);
  if (state.line) {
    Object.assign(context, { strokeStyle: "#fff", lineWidth: 2, shadowColor: "#000", shadowBlur: 4 });
    context.moveTo(...view.toCanvas(state.line[0], state.line[1]));
    context.lineTo(...view.toCanvas(state.line[2], state.line[3]));
    context.stroke();
  }
}

function repaint() {
  [state.whole, state.detail].filter(Boolean).forEach(paint);
  drawMap();
}

export async function showMap(dataset, spanNm) {
  Object.assign(state, { dataset, whole: null, detail: null, line: null });
  showMeasurement(null);
  drawMap();
  const whole = dataset && (await fetchLayer(dataset, null));
  if (!whole || state.dataset !== dataset) return;
  Object.assign(state, { whole, view: whole.roi });
  [$("low").value, $("high").value] = [Math.floor(spanNm?.[0] ?? -600), Math.ceil(spanNm?.[1] ?? 600)];
  repaint();
}

// A wide map arrives thinned out, so the part in view is fetched again in more detail.
function look([x, y, width, height]) {
  const [, , columns, rows] = state.whole.roi, { dataset } = state;
  state.view = [clamp(x, 0, columns - width), clamp(y, 0, rows - height), width, height];
  drawMap();
  clearTimeout(state.timer);
  if (state.whole.stride === 1) return;
  state.timer = setTimeout(reporting(async () => {
    const [left, top] = [state.view[0] - width / 3, state.view[1] - height / 3].map((value) => Math.max(Math.floor(value), 0));
    const detail = await fetchLayer(dataset, [left, top, Math.min(Math.ceil(1.7 * width), columns - left), Math.min(Math.ceil(1.7 * height), rows - top)]);
    if (state.dataset !== dataset) return;
    paint((state.detail = detail));
    drawMap();
  }), 150);
}

function zoom(wanted, about) {
  if (!state.whole) return;
  const [x, y, width, height] = state.view, factor = clamp(wanted, 12 / width, state.whole.roi[2] / width);
  const [atX, atY] = about ?? [x + width / 2, y + height / 2];
  look([atX - (atX - x) * factor, atY - (atY - y) * factor, width * factor, height * factor]);
}

onDrag($("map"), (press) => {
  if (!state.whole) return null;
  const start = state.view, view = fit($("map"), start), [x0, y0] = view.fromEvent(press);
  if (press.shiftKey || press.button) return (event) => look([start[0] + x0 - view.fromEvent(event)[0], start[1] + y0 - view.fromEvent(event)[1], start[2], start[3]]);
  return reporting(async (event, last) => {
    state.line = [x0, y0, ...view.fromEvent(event)].map((value, index) => clamp(value, 0.5, state.whole.roi[2 + (index % 2)] - 0.5));
    drawMap();
    if (last && Math.hypot(state.line[2] - state.line[0], state.line[3] - state.line[1]) > 2)
      showMeasurement(await call(`/datasets/${state.dataset}/line`, { line_um: state.line.map((value) => (value - 0.5) * state.whole.pixel_size_um) }));
  });
});
$("map").addEventListener("wheel", (event) => {
  event.preventDefault();
  if (state.whole) zoom(Math.exp(event.deltaY / 500), fit($("map"), state.view).fromEvent(event));
}, { passive: false });
$("map").addEventListener("mousemove", (event) => {
  if (!state.whole) return;
  const [x, y] = fit($("map"), state.view).fromEvent(event).map(Math.floor);
  const layer = [state.detail, state.whole].find((each) => each && x >= each.roi[0] && y >= each.roi[1] && x < each.roi[0] + each.roi[2] && y < each.roi[1] + each.roi[3]);
  const index = layer && Math.floor((y - layer.roi[1]) / layer.stride) * layer.columns + Math.floor((x - layer.roi[0]) / layer.stride);
  const [xUm, yUm] = [x, y].map((value) => (value * state.whole.pixel_size_um).toFixed(1));
  $("cursor").textContent = layer ? `${xUm}, ${yUm} µm · ${layer.heights[index].toFixed(1)} nm${layer.doubts[index] ? " (unreliable)" : ""}` : "";
});
$("zoom-in").onclick = () => zoom(0.5);
$("zoom-out").onclick = () => zoom(2);
$("zoom-fit").onclick = () => zoom(Infinity);
for (const id of ["low", "high", "mark"]) $(id).oninput = repaint;
$("scale").getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(COLOURS.toReversed().flatMap((colour) => [...colour, 255])), 1), 0, 0);
