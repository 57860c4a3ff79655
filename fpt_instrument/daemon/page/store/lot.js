// Several datasets at once, and the last run of a recipe on them.
import { computed, signal } from "../vendor/preact.min.js";
import { call } from "./api.js";
import { isMeasurable, listed, search, showsBin } from "./datasets.js";
import { recipes } from "./recipes.js";
import { view } from "./session.js";
import { remote, saved } from "./state.js";

export const ticked = saved("ticked", /** @type {string[]} */ ([]));

/** Oldest first. */
export const measurableListed = computed(() =>
  showsBin.value ? [] : (listed.value.value ?? []).filter(isMeasurable).toReversed(),
);

/** @param {string} words @param {AbortSignal} signal @returns {Promise<LotEntry[]>} */
const lotFor = (words, signal) => call(`/lot?${new URLSearchParams({ search: words })}`, undefined, signal);

/** All that the search finds, solved or not. The list shows only its first pages. */
const found = remote(() => search.value, lotFor, { current: true });
export const wholeLot = computed(() => (showsBin.value ? [] : (found.value.value ?? [])));
export const tickedMembers = computed(() => wholeLot.value.filter(({ id }) => ticked.value.includes(id)));
export const members = computed(() => (tickedMembers.value.length ? tickedMembers.value : wholeLot.value));

/** @typedef {{ saved: SavedRecipe, entries: LotEntry[], search: string | null, time: Date }} Begun */
/** @type {Signal<(Begun & Answered<RunReport>) | null>} */
export const lotRun = signal(null);

const judgedNow = remote(() => lotRun.value && (lotRun.value.search ?? ""), lotFor, { current: true });

/** Why the last run no longer holds, if it does not. */
export const staleness = computed(() => {
  const [run, now, known] = [lotRun.value, judgedNow.value.value, recipes.value.value];
  if (!run?.value || !now || !known) return "";
  const { digest } = known.find(({ id }) => id === run.saved.id) ?? {};
  if (digest !== run.value.recipe_digest && digest !== run.saved.digest) return "The recipe has changed since.";
  const stamps = new Map(now.map(({ id, stamp }) => [id, stamp]));
  const isSame = run.entries.every(({ id, stamp }) => stamps.get(id) === stamp);
  return isSame && (run.search === null || now.length === run.entries.length) ? "" : "The lot has changed since.";
});

/** @param {SavedRecipe} saved @param {LotEntry[]} datasets */
export async function runLot(saved, datasets) {
  const words = datasets === wholeLot.value ? search.value : null;
  const begun = { saved, entries: datasets, search: words, time: new Date(), pending: true };
  lotRun.value = begun;
  view.value = "Lot";
  const answer = await call(`/recipes/${saved.id}/run`, { datasets: datasets.map(({ id }) => id) }).then(
    (value) => ({ value }),
    (error) => ({ error }),
  );
  if (lotRun.value === begun) lotRun.value = { ...begun, ...answer, pending: false };
}
