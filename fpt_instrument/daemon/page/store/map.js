// How the chosen dataset's map is shown: its layer, levelling, ground and colour scale.
import { computed, signal } from "../vendor/preact.min.js";
import { call } from "./api.js";
import { visit } from "./daemon.js";
import { chosen } from "./datasets.js";
import { Layer } from "./layer.js";
import { chosenId } from "./session.js";
import { remote, scoped, steady } from "./state.js";

const ofDataset = () => chosenId.value;

export const map = steady(() => {
  const { id, stamp, shape, pixel_size_um, layers } = chosen.value ?? {};
  return id && shape && pixel_size_um ? { id, stamp, shape, pixelUm: pixel_size_um, layers: layers ?? [] } : null;
});

export const layerName = scoped(ofDataset, "height", "layer");
export const form = scoped(ofDataset, "none", "form");
export const zero = scoped(ofDataset, /** @type {number[] | null} */ (null), "zero");
export const ground = scoped(ofDataset, /** @type {number[] | null} */ (null), "ground");
export const cleaning = scoped(ofDataset, { lines: "none", despike: false }, "cleaning");
/** What the next box that is dragged is for, if not for measuring. */
export const picking = scoped(ofDataset, /** @type {"zero" | "ground" | null} */ (null));
export const regions = { zero, ground };
export const marking = signal(true);
export const inRelief = signal(false);

export const levelling = steady(() => {
  const order = Number(form.value);
  return { ...(order ? { form: "polynomial", order } : { form: form.value }), zero_um: zero.value, ...cleaning.value };
});
export const isLevelled = computed(() => form.value !== "none" || zero.value !== null);
export const isCleaned = computed(() => cleaning.value.despike || cleaning.value.lines !== "none");

/** @param {() => string} name */
function layerOf(name) {
  const subject = steady(() => {
    if (!map.value) return null;
    const { layers, ...rest } = map.value;
    return {
      ...rest,
      name: layers.includes(name()) ? name() : layers[0],
      levelling: levelling.value,
      visit: visit.value,
    };
  });
  return computed(() => subject.value && new Layer(subject.value));
}

export const layer = layerOf(() => layerName.value);
/** What gives the 3-D view its shape. */
export const heights = layerOf(() => "height");
const ofLayer = () => layer.value?.subject;

export const overview = remote(ofLayer, async () => layer.value?.overview());
/** By layer. */
export const typedRanges = scoped(
  () => [map.value?.id, levelling.value],
  /** @type {Record<string, number[] | null>} */ ({}),
  "ranges",
);
export const range = steady(
  () => overview.value.value && (typedRanges.value[layer.value?.subject.name ?? ""] ?? overview.value.value.range),
);
/** Null if the heights are not on the screen, and none was typed for them. */
export const heightRange = computed(() =>
  layer.value?.subject.name === "height" ? range.value : (typedRanges.value.height ?? null),
);
export const tileFailure = scoped(ofLayer, "");

/**
 * The region takes force only once the daemon has accepted it.
 * @param {"zero" | "ground"} which
 * @param {number[]} box
 */
export async function pick(which, box) {
  const id = chosenId.value;
  await call(`/datasets/${id}/map`, { stride: 65536, levelling: { ...levelling.value, zero_um: box } });
  if (chosenId.value === id) regions[which].value = box;
}
