// The measurement in hand. Its answer follows from its shapes and options, so it cannot lag behind them.
import { computed, signal } from "../vendor/preact.min.js";
import { call } from "./api.js";
import { mapsOtherThan, measurable } from "./datasets.js";
import { ground, levelling } from "./map.js";
import { chosenId } from "./session.js";
import { remote, saved, scoped, steady } from "./state.js";

const SETTLING_MS = 80;
const FILTERS = ["s_filter_um", "l_filter_um"];
const ANY_REGION = { shape: /** @type {const} */ ("box"), places: ["region_um"], hint: "Drag to keep to a region." };

/**
 * `places` are the request's keys for its shapes. A tool that is `whole` takes the whole map if it has none.
 * Its key is the request's `kind`, unless it names another.
 * @type {Record<string, { name: string, shape: Shape["kind"], places: string[], hint: string,
 *   options: string[], whole?: boolean, kind?: string }>}
 */
export const TOOLS = {
  step: {
    name: "Step",
    shape: "line",
    places: ["line_um"],
    hint: "Drag a line across one feature or several.",
    options: ["width_um"],
  },
  regions: {
    name: "Two regions",
    shape: "box",
    places: ["top_um", "base_um"],
    hint: "Drag over the top, and then over the base.",
    options: [],
  },
  feature: {
    name: "One feature",
    shape: "point",
    places: ["at_um"],
    hint: "Click on a feature.",
    options: ["min_height_nm"],
  },
  features: {
    name: "All features",
    ...ANY_REGION,
    whole: true,
    options: ["min_height_nm", "kinds", "min_size_um", "max_size_um"],
  },
  roughness: { name: "Roughness", ...ANY_REGION, whole: true, options: FILTERS },
  "line-roughness": {
    name: "Ra on a line",
    shape: "line",
    places: ["line_um"],
    hint: "Drag a line.",
    options: FILTERS,
  },
  form: { name: "Curvature", ...ANY_REGION, whole: true, options: [] },
  lens: { name: "Lens", kind: "form", shape: "point", places: ["at_um"], hint: "Click on a lens.", options: [] },
  array: { name: "Array", ...ANY_REGION, whole: true, options: [] },
  defects: { name: "Defects", ...ANY_REGION, whole: true, options: ["min_height_nm"] },
};

/** The last that waits for a shape: one that measures the whole map is not carried to the next dataset. */
const usualKind = saved("tool", "step");
const inHand = scoped(() => chosenId.value, { kind: "", places: /** @type {number[][]} */ ([]) }, "in hand");

export const kind = computed(() => inHand.value.kind || usualKind.value);
export const tool = computed(() => TOOLS[kind.value]);
/** Each shape's numbers. Those that are yet to be typed are NaN. */
export const places = computed(() => inHand.value.places);
/** They belong to one tool on one dataset, so that nothing else is filtered unawares. */
export const options = scoped(() => [chosenId.value, kind.value], /** @type {Loose} */ ({}), "options");
/** The good die that defects are sought against. It is named beside every such answer. */
export const goldenId = saved("golden", "");
const golden = steady(() =>
  kind.value === "defects" ? mapsOtherThan(chosenId.value).find(({ id }) => id === goldenId.value) : undefined,
);
/** @type {Signal<{ shape: Shape, index: number } | null>} What is being dragged, and which shape it is to be. */
export const dragged = signal(null);

/** @param {string} chosenKind */
export function chooseTool(chosenKind) {
  inHand.value = { kind: chosenKind, places: [] };
  if (!TOOLS[chosenKind].whole) usualKind.value = chosenKind;
}

/** @param {number} index @param {number[]} at */
export function place(index, at) {
  const all = Array.from(tool.value.places, (_, each) => (each === index ? at : places.value[each]) ?? []);
  inHand.value = { kind: kind.value, places: all };
}

/** @param {number[] | undefined} at */
export const isPlaced = (at) => Boolean(at?.length && at.every(Number.isFinite));

/** The shape that the next drag draws: the first that is missing, or else the first again. */
export const nextIndex = () =>
  Math.max(
    tool.value.places.findIndex((_, index) => !isPlaced(places.value[index])),
    0,
  );

/** A new first shape drops the others. @param {number} index @param {number[]} at */
export function draw(index, at) {
  if (index === 0) inHand.value = { kind: kind.value, places: [at] };
  else place(index, at);
}

export const request = steady(() => {
  const placed = tool.value.places.map((_, index) => isPlaced(places.value[index]));
  const isWhole = tool.value.whole && !places.value.flat().some(Number.isFinite);
  if (!measurable.value || !(placed.every(Boolean) || isWhole)) return null;
  if (kind.value === "defects" && !golden.value) return null;
  const given = [
    ...tool.value.places.map((key, index) => [key, isWhole ? null : places.value[index]]),
    ...tool.value.options.map((key) => [key, options.value[key] ?? null]),
    ["ground_um", ground.value],
  ];
  const stated = Object.fromEntries(given.filter(([, value]) => value !== null));
  return /** @type {Loose} */ ({ kind: tool.value.kind ?? kind.value, ...stated, levelling: levelling.value });
});

/** @param {(measure: Loose) => Loose | null} change @returns {{ readonly value: Answered<Measurement> }} */
function measured(change) {
  return remote(
    () => {
      const measure = request.value && change(request.value);
      return measure && { id: measurable.value?.id, stamp: measurable.value?.stamp, measure, golden: golden.value };
    },
    ({ id, measure, golden }, signal) => call(`/datasets/${id}/measure`, { measure, golden: golden?.id }, signal),
    { delayMs: SETTLING_MS },
  );
}

export const answer = measured((measure) => (measure.kind === "roughness" ? { ...measure, curves: true } : measure));
/** A step's line is plotted even if no step is found on it. */
export const stepProfile = measured((measure) => (measure.kind === "step" ? { ...measure, kind: "profile" } : null));

/** @param {boolean} removed @returns {{ readonly value: Answered<Kept[]> }} */
function keptList(removed) {
  return remote(
    () => measurable.value && { id: measurable.value.id, stamp: measurable.value.stamp },
    ({ id }, signal) => call(`/datasets/${id}/measurements?removed=${removed}`, undefined, signal),
    { current: true },
  );
}

export const kept = keptList(false);
export const removedKept = keptList(true);

/** The number under which each measurement was kept from this tab. */
const keptAs = signal(/** @type {Record<string, number>} */ ({}));
const keyInHand = () => JSON.stringify([measurable.value?.id, request.value, golden.value]);
export const isKept = computed(() => kept.value.value?.some(({ number }) => number === keptAs.value[keyInHand()]));

/** @param {Dataset} dataset */
export async function keep({ id }) {
  const key = keyInHand();
  const { number } = await call(`/datasets/${id}/measure`, {
    measure: request.value,
    golden: golden.value?.id,
    keep: true,
  });
  keptAs.value = { ...keptAs.value, [key]: number };
}
