// Lines and regions on the map, drawn by dragging and moved by their handles. Each is its two corners, in microns.
import { $, announce, clamp, on, svg } from "./dom.js";
import { fromEvent, lastUm, leaveHome, pixelsPerUm, toScreen, viewer } from "./map.js";

const LEAST_DRAG_PX = 4, LEAST_MARKED_PX = 16, FEW_MARKS = 50;
const state = { shapes: [], marks: [], drawing: null, begin: null };
const inside = (event) => fromEvent(event).map((um, axis) => +clamp(um, 0, lastUm()[axis]).toFixed(3));

export const shapes = () => state.shapes;
export const regionOf = ({ ends: [[x0, y0], [x1, y1]] }) => [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];
export const boxShape = ([x, y, width, height]) => ({ kind: "box", ends: [[x, y], [x + width, y + height]] });

// `begin` is called at each press, and returns the new shape's fields; or null, to pan.
export const drawWith = (begin) => (state.begin = begin);

export function setShapes(list) {
  state.shapes = list;
  redraw();
}

// Shapes that only show something: features, or a recipe's checks.
export function setMarks(list) {
  state.marks = list;
  redraw();
}

function outline({ kind, ends, label, style = "", widthUm }) {
  const [[x1, y1], [x2, y2]] = ends.map((end) => toScreen(...end)), { clientWidth, clientHeight } = $("map");
  if (Math.max(x1, x2) < 0 || Math.max(y1, y2) < 0 || Math.min(x1, x2) > clientWidth || Math.min(y1, y2) > clientHeight) return [];
  const x = Math.min(x1, x2), y = Math.min(y1, y2), width = Math.abs(x2 - x1), height = Math.abs(y2 - y1);
  const crowded = state.marks.length > FEW_MARKS && Math.max(width, height) < LEAST_MARKED_PX;
  if (crowded && style.trim() === "outline") return [];
  const nodes = [kind === "box" ? svg("rect", { x, y, width, height, class: style }) : svg("line", { x1, y1, x2, y2, class: style })];
  if (widthUm) nodes.push(svg("line", { x1, y1, x2, y2, class: "band", "stroke-width": widthUm * pixelsPerUm() }));
  if (label && !crowded) nodes.push(svg("text", { x: x + width / 2, y: y - 4 }, label));
  return nodes;
}

function handle(shape, index) {
  const [cx, cy] = toScreen(...shape.ends[index]), node = svg("circle", { cx, cy, r: 5, class: "handle" });
  node.onpointerdown = (press) => follow(press, shape, index);
  return node;
}

function redraw() {
  const shown = [...state.marks, ...state.shapes, ...(state.drawing ? [state.drawing] : [])];
  const handles = state.shapes.flatMap((shape) => (shape.kind === "point" ? [1] : [0, 1]).map((index) => handle(shape, index)));
  $("shapes").replaceChildren(...shown.flatMap(outline), ...handles);
}

// The window gets the events, since the handles are made afresh at each move.
function follow(press, shape, index) {
  const listening = new AbortController(), options = { signal: listening.signal, capture: true };
  addEventListener("pointermove", (event) => {
    shape.ends[index] = inside(event);
    if (shape.kind === "point") shape.ends[0] = shape.ends[1];
    redraw();
  }, options);
  addEventListener("pointerup", (event) => {
    listening.abort();
    const isNew = shape === state.drawing, dragged = Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY) >= LEAST_DRAG_PX;
    state.drawing = null;
    if (dragged || shape.kind === "point") announce(isNew ? "shape-drawn" : "shape-moved", shape);
    redraw();
  }, options);
}

viewer.addHandler("canvas-press", ({ originalEvent: press }) => {
  const fields = !press.shiftKey && viewer.world.getItemCount() && state.begin?.();
  if (!fields) return;
  state.drawing = { ...fields, ends: [inside(press), inside(press)] };
  follow(press, state.drawing, 1);
});
viewer.addHandler("canvas-drag", (event) => {
  event.preventDefaultAction = state.drawing !== null;
  if (!state.drawing) leaveHome();
});
on("map-moved", redraw);
