// The zoomable map: its layer, levelling and colour scale. Positions are microns from the first pixel's centre.
import { $, announce, isPressed, on, reporting, roundBelow } from "./dom.js";
import { Layer } from "./layers.js";

const TILE_PX = 512;
const state = { dataset: null, layer: null, zero: null, paintings: 0, fitted: true };

export const viewer = OpenSeadragon({
  element: $("map"),
  drawer: "canvas",
  showNavigationControl: false,
  imageSmoothingEnabled: false,
  maxZoomPixelRatio: 40,
  minPixelRatio: 0.7,
  animationTime: 0.35,
  zoomPerScroll: 1.4,
  preserveViewport: true,
  gestureSettingsMouse: { clickToZoom: false, dblClickToZoom: false },
});

// The viewer's unit is the map's width.
const widthUm = () => state.dataset.shape[1] * state.dataset.pixel_size_um;
const toViewport = (x, y) => new OpenSeadragon.Point(...[x, y].map((um) => (um + state.dataset.pixel_size_um / 2) / widthUm()));
export const lastUm = () => state.dataset.shape.toReversed().map((count) => (count - 1) * state.dataset.pixel_size_um);
export const pixelsPerUm = () => (viewer.viewport.getZoom(true) * $("map").clientWidth) / widthUm();

export function toScreen(x, y) {
  const point = viewer.viewport.pixelFromPoint(toViewport(x, y), true);
  return [point.x, point.y];
}

export function fromEvent(event) {
  const box = $("map").getBoundingClientRect();
  const point = viewer.viewport.pointFromPixel(new OpenSeadragon.Point(event.clientX - box.left, event.clientY - box.top), true);
  return [point.x, point.y].map((share) => share * widthUm() - state.dataset.pixel_size_um / 2);
}

export const leaveHome = () => (state.fitted = false);

export function zoomTo([x, y, width, height]) {
  leaveHome();
  const margin = Math.max(width, height) / 2, corner = toViewport(x - margin, y - margin);
  viewer.viewport.fitBounds(new OpenSeadragon.Rect(corner.x, corner.y, (width + 2 * margin) / widthUm(), (height + 2 * margin) / widthUm()));
}

export function levelling() {
  const order = Number($("form").value);
  return { ...(order ? { form: "polynomial", order } : { form: $("form").value }), zero_um: state.zero };
}

export async function setZero(region) {
  state.zero = region;
  $("zero").textContent = region ? "Unzero" : "Zero";
  await relevel();
}

export const isZeroed = () => state.zero !== null;

function tileSource(layer) {
  const [height, width] = layer.dataset.shape, maxLevel = Math.ceil(Math.log2(Math.max(width, height))), painting = ++state.paintings;
  return {
    width,
    height,
    maxLevel,
    minLevel: Math.min(maxLevel, Math.log2(TILE_PX)),
    tileSize: TILE_PX,
    getTileUrl: (level, column, row) => `${painting}/${level}/${column}/${row}`,
    hasTransparency: () => false,
    downloadTileAbort() {},
    downloadTileStart(job) {
      const stride = 2 ** (maxLevel - job.tile.level), side = TILE_PX * stride, x = job.tile.x * side, y = job.tile.y * side;
      layer.piece([x, y, Math.min(side, width - x), Math.min(side, height - y)], stride).then(
        (piece) => job.finish(layer.context(piece), null, "context2d"),
        (error) => job.fail(error.message, null),
      );
    },
  };
}

async function showRelief() {
  $("relief").hidden = !(isPressed($("relief-toggle")) && state.layer);
  if ($("relief").hidden) return;
  const [rows, columns] = state.dataset.shape, seen = viewer.viewport.getBounds().times(columns);
  const x = Math.max(Math.floor(seen.x), 0), y = Math.max(Math.floor(seen.y), 0);
  const roi = [x, y, Math.min(Math.ceil(seen.x + seen.width), columns) - x, Math.min(Math.ceil(seen.y + seen.height), rows) - y];
  const heights = ["height", state.dataset.layers[0]].includes(state.layer.name) ? state.layer : new Layer(state.dataset, state.dataset.layers[0], levelling());
  const { drawRelief } = await import("./relief.js");
  await drawRelief(heights, state.layer, roi);
}

async function repaint(fitted = false) {
  if (!state.layer) return;
  const old = viewer.world.getItemCount() ? { index: 0, replace: true } : {};
  await new Promise((success) => viewer.addTiledImage({ tileSource: tileSource(state.layer), ...old, success }));
  if (fitted) viewer.viewport.goHome(true);
  announce("map-moved");
  await showRelief();
}

async function showLayer(fitted = false) {
  const layer = new Layer(state.dataset, $("layer").value, levelling());
  state.layer = layer;
  const range = await layer.range();
  if (state.layer !== layer) return;
  [$("low").value, $("high").value] = range;
  layer.drawScale();
  await repaint(fitted);
}

async function relevel() {
  await showLayer();
  announce("levelled");
}

on("dataset", async (dataset) => {
  Object.assign(state, { dataset: dataset?.layers.length ? dataset : null, layer: null, zero: null });
  $("zero").textContent = "Zero";
  $("form").value = "none";
  $("cursor").textContent = "";
  viewer.world.removeAll();
  if (!state.dataset) return;
  $("layer").replaceChildren(...dataset.layers.map((name) => new Option(name[0].toUpperCase() + name.slice(1), name)));
  await showLayer(true);
});

// A map that was fitted stays so when its room changes. Any other keeps its scale and its centre.
viewer.autoResize = false;
new ResizeObserver(() => {
  const { viewport } = viewer, { clientWidth, clientHeight } = $("map"), centre = viewport.getCenter(), zoom = viewport.getZoom();
  if (!clientWidth) return;
  viewport.resize(new OpenSeadragon.Point(clientWidth, clientHeight), false);
  if (state.fitted) viewport.goHome(true);
  else viewport.zoomTo(zoom, null, true).panTo(centre, true);
  viewer.forceRedraw();
}).observe($("map"));
viewer.addHandler("home", () => (state.fitted = true));
for (const name of ["canvas-scroll", "canvas-pinch", "canvas-key"]) viewer.addHandler(name, leaveHome);

viewer.addHandler("update-viewport", () => announce("map-moved"));
on("map-moved", () => {
  if (!state.dataset || !$("map").clientWidth || !$("relief").hidden) return;
  const um = roundBelow($("map").clientWidth / 5 / pixelsPerUm());
  Object.assign($("scale-bar"), { textContent: `${um} µm`, hidden: false }).style.width = `${um * pixelsPerUm()}px`;
});
$("map").onpointermove = (event) => {
  if (!state.layer) return;
  const [x, y] = fromEvent(event), found = state.layer.valueAt(...[x, y].map((um) => Math.round(um / state.dataset.pixel_size_um)));
  const digits = state.layer.unit === "nm" ? 1 : 3;
  $("cursor").textContent = found ? `${x.toFixed(2)}, ${y.toFixed(2)} µm: ${found.value.toFixed(digits)} ${state.layer.unit}${found.doubted ? " (unreliable)" : ""}` : "";
};
$("layer").onchange = reporting(() => showLayer());
$("form").onchange = reporting(relevel);
for (const id of ["low", "high", "mark"]) $(id).onchange = reporting(() => repaint());
for (const [id, factor] of [["zoom-in", 2], ["zoom-out", 0.5]]) {
  $(id).onclick = () => {
    leaveHome();
    viewer.viewport.zoomBy(factor).applyConstraints();
  };
}
$("zoom-fit").onclick = () => viewer.viewport.goHome();
$("relief-toggle").onclick = reporting(async () => {
  $("relief-toggle").setAttribute("aria-pressed", !isPressed($("relief-toggle")));
  $("scale-bar").hidden = true;
  $("cursor").textContent = "";
  await showRelief();
  announce("map-moved");
});
