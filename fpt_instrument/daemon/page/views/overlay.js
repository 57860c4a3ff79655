// Lines and regions over the map. They are drawn by dragging, and moved by their handles.
import { boxBetween, clamp } from "../numbers.js";
import { measurable } from "../store/datasets.js";
import { ground, map, pick, picking, zero } from "../store/map.js";
import { answer, dragged, draw, isPlaced, nextIndex, place, places, request, tool } from "../store/measuring.js";
import { lastRun } from "../store/recipes.js";
import { attempt, chosenId, panel } from "../store/session.js";
import { computed, html } from "../vendor/preact.min.js";
import { signed, toneOf } from "../words.js";
import { fromEvent, seen, toScreen } from "./viewer.js";

const LEAST_DRAG_PX = 4;
const LEAST_MARKED_PX = 16;
const RING_PX = 4;
const FEW_MARKS = 50;
const [LETTER_PX, LINE_PX] = [6.6, 13];
/** @type {Record<string, number[]>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** @param {Shape} shape */
function cornersOf({ kind, at: [x, y, third, fourth] }) {
  if (kind === "point") return [[x, y]];
  return [[x, y], kind === "box" ? [x + third, y + fourth] : [third, fourth]];
}

/** @param {Shape["kind"]} kind @param {number[][]} corners */
function atOf(kind, corners) {
  const at = kind === "box" ? boxBetween(corners[0], corners[1]) : corners.flat();
  return at.map((um) => Number(um.toFixed(3)));
}

/** @param {number[]} point */
function ontoMap(point) {
  const { shape = [1, 1], pixelUm = 1 } = map.value ?? {};
  return point.map((um, axis) => clamp(um, 0, (shape[1 - axis] - 1) * pixelUm));
}

/**
 * @param {Shape} shape @param {number} index of the shape, or -1 if it is for no measurement @param {number} corner
 * @param {(at: number[], release: PointerEvent) => void} done
 */
function follow(shape, index, corner, done) {
  const listening = new AbortController();
  const options = { signal: listening.signal, capture: true };
  const id = chosenId.value;
  const atEvent = (/** @type {PointerEvent} */ event) =>
    atOf(shape.kind, cornersOf(shape).with(corner, ontoMap(fromEvent(event))));
  function stop() {
    listening.abort();
    dragged.value = null;
  }
  function release(/** @type {PointerEvent} */ event) {
    if (id === chosenId.value) done(atEvent(event), event);
    stop();
  }
  addEventListener(
    "pointermove",
    (event) => (dragged.value = { shape: { ...shape, at: atEvent(event) }, index }),
    options,
  );
  addEventListener("pointerup", release, options);
  addEventListener("pointercancel", stop, options);
}

/** Returns whether the press begins a shape. @param {PointerEvent} press */
export function beginShape(press) {
  const which = picking.value;
  if (press.shiftKey || !measurable.value || !(which || panel.value === "Measure")) return false;
  const kind = which ? "box" : tool.value.shape;
  const start = ontoMap(fromEvent(press));
  const index = which ? -1 : nextIndex();
  const shape = { kind, at: atOf(kind, kind === "point" ? [start] : [start, start]) };
  follow(shape, index, kind === "point" ? 0 : 1, (at, release) => {
    const distance = Math.hypot(release.clientX - press.clientX, release.clientY - press.clientY);
    if (kind !== "point" && distance < LEAST_DRAG_PX) return;
    if (!which) return draw(index, at);
    picking.value = null;
    attempt(() => pick(which, at));
  });
  return true;
}

/** @param {{ shape: Shape, index: number, corner: number }} props */
function Handle({ shape, index, corner }) {
  const corners = cornersOf(shape);
  const [cx, cy] = toScreen(corners[corner][0], corners[corner][1]);
  function nudge(/** @type {KeyboardEvent} */ event) {
    const way = ARROWS[event.key];
    if (!way) return;
    event.preventDefault();
    const stepUm = (map.value?.pixelUm ?? 0) * (event.shiftKey ? 10 : 1);
    const moved = ontoMap(corners[corner].map((um, axis) => um + way[axis] * stepUm));
    place(index, atOf(shape.kind, corners.with(corner, moved)));
  }
  return html`
    <circle class="handle" cx=${cx} cy=${cy} r="6" tabindex="0" role="button" onKeyDown=${nudge}
      aria-label=${`Handle ${corner + 1} of the ${shape.label || shape.kind}; the arrow keys move it`}
      onPointerDown=${() => follow(shape, index, corner, (at) => place(index, at))} />`;
}

/** @param {Loose} finding @returns {Shape[]} */
function shapesOfFinding({ check, verdict, measured }) {
  const keys = /** @type {const} */ ([
    ["line_um", "line"],
    ["at_um", "point"],
    ["top_um", "box"],
    ["base_um", "box"],
    ["region_um", "box"],
  ]);
  return keys.flatMap(([key, kind]) =>
    measured?.[key] ? [{ kind, at: measured[key], label: `${check}: ${verdict}`, style: toneOf(verdict) }] : [],
  );
}

/** A doubtful one differs in more than its colour. @param {Loose} found @returns {Shape[]} */
function shapesOfAnswer(found) {
  if (found.layout) return [{ kind: "box", at: found.box_um, label: "array", style: "named" }];
  /** @type {Loose[]} */
  const listed = found.features ?? found.defects ?? (found.box_um ? [found] : []);
  const soundLast = listed.toSorted((one, other) => one.reliable - other.reliable); // the first get room for a label
  return soundLast.map(({ box_um, height_nm, departure_nm, reliable, cut_by_border }) => {
    const isDoubted = !reliable || found.doubtful;
    const label = signed(height_nm ?? departure_nm, 0) + (isDoubted ? "?" : "") + (cut_by_border ? " (cut)" : "");
    const style = `${found.defects ? "defect" : "outline"} ${isDoubted ? "doubted" : ""} ${cut_by_border ? "cut" : ""}`;
    return { kind: "box", at: box_um, label, style };
  });
}

/** Shapes that only show something. */
const marks = computed(() => {
  const found = panel.value === "Measure" ? answer.value.value?.answer : undefined;
  const findings = panel.value === "Recipe" ? (lastRun.value?.data.findings ?? []) : [];
  const named = Object.entries({ zero: zero.value, ground: ground.value });
  return /** @type {Shape[]} */ ([
    ...named.flatMap(([label, at]) => (at ? [{ kind: "box", at, label, style: "named" }] : [])),
    ...findings.flatMap(shapesOfFinding),
    ...shapesOfAnswer(found ?? {}),
  ]);
});

/** By their index among the tool's. */
const inHand = computed(() => {
  const names = panel.value === "Measure" && measurable.value ? tool.value.places : [];
  return names.map((name, index) => {
    const at = dragged.value?.index === index ? dragged.value.shape.at : places.value[index];
    const label = names.length > 1 ? name.replace("_um", "") : "";
    return isPlaced(at) ? { kind: tool.value.shape, at, label, widthUm: request.value?.width_um } : null;
  });
});

/** Those in view, with as many labels as fit without touching. @param {Shape[]} shapes */
function outlines(shapes) {
  const { width, height, scale } = seen.value;
  /** @type {number[][]} */
  const labelled = [];
  function labelAt(/** @type {Shape} */ { label: text = "", style }, /** @type {number[]} */ [middle, above]) {
    const half = ((text.length + 1) * LETTER_PX) / 2;
    const [x, y] = [clamp(middle, half, width - half), Math.max(above - 4, LINE_PX)];
    if (labelled.some(([at, line, reach]) => Math.abs(at - x) < half + reach && Math.abs(line - y) < LINE_PX))
      return null;
    labelled.push([x, y, half]);
    return html`<text class=${style} x=${x} y=${y}>${text}</text>`;
  }
  return shapes.flatMap((shape) => {
    const [first, second = first] = cornersOf(shape).map(([x, y]) => toScreen(x, y));
    const ring = shape.style?.startsWith("defect") ? RING_PX : 0; // or its own outline would hide a speck
    const [x, y, across, down] = boxBetween(first, second).map((px, index) => (index < 2 ? px - ring : px + 2 * ring));
    if (x + across < 0 || y + down < 0 || x > width || y > height) return [];
    const isCrowded = shapes.length > FEW_MARKS && Math.max(across, down) < LEAST_MARKED_PX;
    if (isCrowded && shape.style?.trim() === "outline") return [];
    const ends = { x1: first[0], y1: first[1], x2: second[0], y2: second[1] };
    const figures = {
      box: () => html`<rect class=${shape.style} x=${x} y=${y} width=${across} height=${down} />`,
      line: () => html`<line class=${shape.style} ...${ends} />`,
      point: () => html`<circle class=${shape.style} cx=${x} cy=${y} r="4" />`,
    };
    const band = shape.widthUm && html`<line class="band" ...${ends} stroke-width=${shape.widthUm * scale} />`;
    return [
      figures[shape.kind](),
      band || null,
      shape.label && !isCrowded ? labelAt(shape, [x + across / 2, y]) : null,
    ];
  });
}

function Ground() {
  const mask = panel.value === "Measure" && answer.value.value?.ground_png_base64;
  if (!mask || !map.value) return null;
  const { shape, pixelUm } = map.value;
  const [x, y] = toScreen(-pixelUm / 2, -pixelUm / 2);
  const [height, width] = shape.map((count) => count * pixelUm * seen.value.scale);
  return html`
    <pattern id="hatch" width="12" height="12" patternUnits="userSpaceOnUse" patternTransform="rotate(45)"><path
      d="M6 0v12" /></pattern>
    <mask id="ground-mask">
      <image href=${`data:image/png;base64,${mask}`} x=${x} y=${y} width=${width} height=${height}
        preserveAspectRatio="none" />
    </mask>
    <rect id="ground" width="100%" height="100%" fill="url(#hatch)" mask="url(#ground-mask)" />`;
}

export function Overlay() {
  if (!seen.value.width) return null;
  const picked = dragged.value?.index === -1 ? [dragged.value.shape] : [];
  const handles = inHand.value.flatMap((shape, index) =>
    (shape ? cornersOf(shape) : []).map(
      (_, corner) => html`<${Handle} key=${`${index} ${corner}`} shape=${shape} index=${index} corner=${corner} />`,
    ),
  );
  const shapes = [...inHand.value.filter((shape) => shape !== null), ...picked, ...marks.value];
  return html`<svg id="shapes"><${Ground} /><g class="drawn">${outlines(shapes)}</g><g>${handles}</g></svg>`;
}
