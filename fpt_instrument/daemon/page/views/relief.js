// The part of the map that is in view, in three dimensions. It follows the flat view's zoom.
import { heights, inRelief, layer, map, marking, range } from "../store/map.js";
import { remote } from "../store/state.js";
import { html, useEffect, useRef, useState } from "../vendor/preact.min.js";
import { painted } from "./colours.js";
import { fits, seen } from "./viewer.js";

const SIDE_PX = 400;
const SETTLING_MS = 150;

function regionInView() {
  if (!map.value || !seen.value.width) return null;
  const { shape, pixelUm } = map.value;
  const { left, top, width, height, scale } = seen.value;
  const [[x, across], [y, down]] = [
    [left, width],
    [top, height],
  ].map(([startUm, screenPx], axis) => {
    const first = Math.max(Math.ceil(startUm / pixelUm), 0);
    return [first, Math.min(Math.floor((startUm + screenPx / scale) / pixelUm) + 1, shape[1 - axis]) - first];
  });
  return Math.min(across, down) > 1 ? [x, y, across, down] : null;
}

const pieces = remote(
  () => {
    const roi = inRelief.value && regionInView();
    return roi ? { roi, subject: layer.value?.subject } : null;
  },
  ({ roi }) => {
    const stride = Math.ceil(Math.max(roi[2], roi[3]) / SIDE_PX);
    return Promise.all([heights.value, layer.value].map((each) => each?.piece(roi, stride)));
  },
  { delayMs: SETTLING_MS },
);

/** @type {Promise<import("./stage.js").Stage> | undefined} There is one, since a browser allows few. */
let shared;

export function Relief() {
  const holder = useRef(/** @type {HTMLElement | null} */ (null));
  const [stage, setStage] = useState(/** @type {import("./stage.js").Stage | null} */ (null));
  const [failure, setFailure] = useState("");
  const [caption, setCaption] = useState("");
  const [shape, skin] = pieces.value.value ?? [];
  const name = layer.value?.subject.name;
  useEffect(() => {
    shared ??= import("./stage.js").then(({ Stage }) => new Stage());
    shared.then(setStage, (error) => setFailure(error.message));
  }, []);
  useEffect(() => void (stage && holder.current?.append(stage.canvas)), [stage]);
  useEffect(() => stage?.goHome(), [stage, fits.value]);
  useEffect(() => {
    if (!stage || !shape || !skin || !name || !range.value) return setCaption("");
    const stretch = stage.show(shape, painted(skin, name, range.value, marking.value));
    const size = shape.roi.slice(2).map((count) => Number((count * shape.pixel_size_um).toPrecision(3)));
    const holes = shape.values.some(Number.isNaN) ? " Holes were not measured." : "";
    setCaption(`${size.join(" × ")} µm, heights × ${stretch}.${holes} Drag to turn.`);
  }, [stage, shape, skin, range.value, marking.value]);
  const trouble = failure || pieces.value.error?.message;
  return html`
    <div id="relief" ref=${holder} aria-label="3-D view" aria-busy=${!(shape && caption)} />
    ${shape && html`<span id="cursor" class="badge">${caption}</span>`}
    ${trouble && html`<p class="veil warning">${trouble}</p>`}`;
}
