// The zoomable picture under the map view. Positions are microns from the first pixel's centre.
import { layer, map, marking, range, tileFailure } from "../store/map.js";
import { steady } from "../store/state.js";
import { computed, effect, signal } from "../vendor/preact.min.js";
import { painted } from "./colours.js";

const TILE_PX = 512;
const COARSEST_LEVEL = 6;

/** @type {import("openseadragon").Viewer} */
let viewer;
let isFitted = true;
let paintings = 0;

/** In the viewer's unit, which is the map's width; and the size of its window in pixels. */
const bounds = signal({ x: 0, y: 0, span: 1, width: 0, height: 0 });
/** Counts the presses of Fit. */
export const fits = signal(0);
/** The layer whose every tile is on the screen. */
export const drawnLayer = signal(/** @type {object | null} */ (null));

const widthUm = () => (map.value ? map.value.shape[1] * map.value.pixelUm : 1);
const halfPixelUm = () => (map.value?.pixelUm ?? 0) / 2;

/** What is in view: its corner in microns, and the screen's pixels to a micron. */
export const seen = computed(() => {
  const { x, y, span, width, height } = bounds.value;
  const [left, top] = [x, y].map((share) => share * widthUm() - halfPixelUm());
  return { left, top, scale: width / (span * widthUm()), width, height };
});

/** @param {number} x @param {number} y */
export const toScreen = (x, y) => [(x - seen.value.left) * seen.value.scale, (y - seen.value.top) * seen.value.scale];

/** @param {MouseEvent} event */
export function fromEvent({ clientX, clientY }) {
  const box = viewer.element.getBoundingClientRect();
  const { left, top, scale } = seen.value;
  return [left + (clientX - box.left) / scale, top + (clientY - box.top) / scale];
}

/** @param {number} factor */
export function zoomBy(factor) {
  isFitted = false;
  viewer.viewport.zoomBy(factor).applyConstraints();
}

/** @param {number[]} box */
export function zoomTo([x, y, width, height]) {
  const margin = Math.max(width, height) / 2;
  const around = [x - margin + halfPixelUm(), y - margin + halfPixelUm(), width + 2 * margin, height + 2 * margin];
  isFitted = false;
  viewer.viewport.fitBounds(new OpenSeadragon.Rect(...around.map((um) => um / widthUm())));
}

export function fit(atOnce = false) {
  const [rows, columns] = map.value?.shape ?? [1, 1];
  isFitted = true;
  fits.value = fits.peek() + 1;
  if (viewer.element.clientWidth) viewer.viewport.fitBounds(new OpenSeadragon.Rect(0, 0, 1, rows / columns), atOnce);
  noteBounds();
}

function noteBounds() {
  const { x, y, width: span } = viewer.viewport.getBounds(true);
  const now = { x, y, span, width: viewer.element.clientWidth, height: viewer.element.clientHeight };
  if (now.width && JSON.stringify(now) !== JSON.stringify(bounds.peek())) bounds.value = now;
}

/** A map that was fitted stays so when its room changes. Any other keeps its scale and its centre. */
function resize() {
  const { viewport, element } = viewer;
  if (!element.clientWidth) return;
  const centre = viewport.getCenter();
  const zoom = (viewport.getZoom() * bounds.peek().width) / element.clientWidth;
  viewport.resize(new OpenSeadragon.Point(element.clientWidth, element.clientHeight), false);
  if (isFitted) fit(true);
  else viewport.zoomTo(zoom, undefined, true).panTo(centre, true);
  viewer.forceRedraw();
  noteBounds();
}

/** @param {import("../store/layer.js").Layer} shown @param {number[]} span @param {boolean} withMarks */
function tileSource(shown, span, withMarks) {
  const [height, width] = shown.subject.shape;
  const maxLevel = Math.ceil(Math.log2(Math.max(width, height)));
  const painting = paintings;
  async function paint(/** @type {Loose} */ tile) {
    const stride = 2 ** (maxLevel - tile.level);
    const side = TILE_PX * stride;
    const [x, y] = [tile.x * side, tile.y * side];
    const roi = [x, y, Math.min(side, width - x), Math.min(side, height - y)];
    const canvas = document.createElement("canvas");
    [canvas.width, canvas.height] = roi.slice(2).map((count) => Math.ceil(count / stride));
    const context = canvas.getContext("2d");
    try {
      context?.putImageData(painted(await shown.piece(roi, stride), shown.subject.name, span, withMarks), 0, 0);
    } catch (error) {
      if (layer.peek() === shown) tileFailure.value = /** @type {Error} */ (error).message;
    }
    return context;
  }
  return {
    width,
    height,
    maxLevel,
    minLevel: Math.min(maxLevel, COARSEST_LEVEL),
    tileSize: TILE_PX,
    getTileUrl: (/** @type {number[]} */ ...place) => [painting, ...place].join("/"),
    hasTransparency: () => false,
    downloadTileAbort() {},
    async downloadTileStart(/** @type {Loose} */ job) {
      const context = await paint(job.tile);
      // The viewer complains of a tile whose picture has gone, whether it is finished, failed or left to time out.
      if (painting === paintings) job.finish(context, null, "context2d");
      else clearTimeout(job.jobId);
    },
  };
}

/** The old picture goes at once, whether or not the new one can be had. */
function showLayer() {
  const shown = layer.value;
  const painting = ++paintings;
  viewer.world.removeAll();
  drawnLayer.value = null;
  if (!shown || !range.value) return;
  const source = tileSource(shown, range.value, marking.value);
  function added(/** @type {Loose} */ { item }) {
    if (painting !== paintings || layer.peek() !== shown) return viewer.world.removeItem(item);
    item.addHandler("fully-loaded-change", () => (drawnLayer.value = item.getFullyLoaded() ? shown : null));
    if (isFitted) fit(true);
  }
  viewer.addTiledImage({ tileSource: source, success: added });
}

/**
 * Called once. `onPress` returns whether it takes the drag, which otherwise pans.
 * @param {HTMLElement} element
 * @param {(press: PointerEvent) => boolean} onPress
 */
export function mountViewer(element, onPress) {
  viewer = OpenSeadragon({
    element,
    drawer: "canvas",
    showNavigationControl: false,
    imageSmoothingEnabled: false,
    maxZoomPixelRatio: 40,
    minPixelRatio: 1, // a tile is never shrunk, which could drop a mark one pixel wide
    immediateRender: true,
    animationTime: 0.35,
    zoomPerScroll: 1.4,
    preserveViewport: true,
    autoResize: false,
    gestureSettingsMouse: { clickToZoom: false, dblClickToZoom: false },
  });
  let isDrawing = false;
  viewer.addHandler("canvas-press", ({ originalEvent }) => {
    isDrawing = onPress(/** @type {PointerEvent} */ (originalEvent));
  });
  viewer.addHandler("canvas-drag", (event) => {
    event.preventDefaultAction = isDrawing;
    isFitted &&= isDrawing;
  });
  viewer.addHandler("canvas-key", (event) => {
    // Of the viewer's own keys, R would turn the picture and F flip it, under shapes that stay put.
    event.preventDefaultAction = /^[rf]$/i.test(/** @type {KeyboardEvent} */ (event.originalEvent).key);
  });
  for (const name of /** @type {const} */ (["canvas-scroll", "canvas-pinch"]))
    viewer.addHandler(name, () => (isFitted = false));
  viewer.addHandler("viewport-change", noteBounds);
  new ResizeObserver(resize).observe(element);
  const shownId = steady(() => map.value?.id);
  effect(() => {
    void shownId.value;
    isFitted = true;
  });
  effect(showLayer);
}
