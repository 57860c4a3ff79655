// The list of datasets, and the chosen one.
import { batch, computed, effect, signal } from "../vendor/preact.min.js";
import { nameOf } from "../words.js";
import { call } from "./api.js";
import { chosenId, notice, view } from "./session.js";
import { remote, saved, scoped } from "./state.js";

export const PAGE = 50;
const NONE = "none";

export const search = saved("search", "");
export const showsBin = signal(false);
export const pages = scoped(() => [search.value, showsBin.value], 1);

/** @param {{ search: string, binned: boolean, pages: number }} question @param {AbortSignal} signal */
async function list({ search, binned, pages }, signal) {
  const page = (/** @type {number} */ number) => {
    const query = new URLSearchParams({ offset: `${number * PAGE}`, limit: `${PAGE}`, search, binned: `${binned}` });
    return call(`/datasets?${query}`, undefined, signal);
  };
  /** @type {Dataset[]} */
  const found = (await Promise.all(Array.from({ length: pages }, (_, number) => page(number)))).flat();
  return [...new Map(found.map((each) => [each.id, each])).values()]; // one may have moved between two pages
}

export const listed = remote(() => ({ search: search.value, binned: showsBin.value, pages: pages.value }), list, {
  current: true,
});

/** @param {string} words @param {AbortSignal} signal @returns {Promise<LotEntry[]>} */
export const lotFor = (words, signal) => call(`/lot?${new URLSearchParams({ search: words })}`, undefined, signal);

/** Oldest first, whatever is searched for. */
export const shelved = remote(() => "", lotFor, { current: true });
export const everySample = computed(() => shelved.value.value ?? []);

/** Newest first. @param {string} id */
export const mapsOtherThan = (id) => everySample.value.filter((each) => each.stamp && each.id !== id).toReversed();

/** @type {{ readonly value: Answered<Dataset> }} */
export const opened = remote(
  () => (chosenId.value && chosenId.value !== NONE ? chosenId.value : null),
  (id, signal) => call(`/datasets/${id}`, undefined, signal),
  { current: true },
);
export const chosen = computed(() => opened.value.value);

/** @param {Dataset} dataset */
export const isMeasurable = (dataset) => dataset.layers.includes("height") && !dataset.preview;
export const measurable = computed(() => (chosen.value && isMeasurable(chosen.value) ? chosen.value : undefined));

/** @param {string} id */
export function open(id) {
  batch(() => {
    chosenId.value = id;
    view.value = "Results";
  });
}

/** No other takes its place, so that a repeated click deletes nothing more. @param {Dataset} dataset */
export async function putInBin(dataset) {
  await call(`/datasets/${dataset.id}/bin`, {});
  if (chosenId.value === dataset.id) chosenId.value = NONE;
  const text = `${nameOf(dataset)} is in the bin.`;
  notice.value = { text, topic: "bin", label: "Restore", action: () => restore(dataset.id) };
}

/** @param {string} id */
export async function restore(id) {
  await call(`/datasets/${id}/restore`, {});
  showsBin.value = false;
  open(id);
}

effect(() => {
  const newest = listed.value.value?.find((each) => each.layers.length);
  if (!chosenId.value && newest) chosenId.value = newest.id;
});

effect(() => {
  if (opened.value.error?.status !== 404) return;
  chosenId.value = NONE;
  notice.value = { text: "The dataset that was open has been deleted. It may be in the bin.", topic: "bin" };
});
