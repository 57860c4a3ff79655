// Several datasets at once, and the last run of a recipe on them.
import { computed, signal } from "../vendor/preact.min.js";
import { call } from "./api.js";
import { everySample, lotFor, search, shelved, showsBin } from "./datasets.js";
import { recipeName, recipes } from "./recipes.js";
import { view } from "./session.js";
import { remote, saved } from "./state.js";

export const ticked = saved("ticked", /** @type {string[]} */ ([]));

/** @param {() => string | null | undefined} words nothing is asked while there are none */
const foundBy = (words) => remote(() => words() || null, lotFor, { current: true });

/** All that the search finds, solved or not. The list shows only its first pages. */
const found = foundBy(() => search.value);
export const wholeLot = computed(() => (showsBin.value ? [] : ((search.value ? found : shelved).value.value ?? [])));

/** While there is any tick, even on a sample that is hidden or gone, the actions fall on nothing else. */
export const members = computed(() =>
  ticked.value.length ? everySample.value.filter(({ id }) => ticked.value.includes(id)) : wholeLot.value,
);
export const ticksGone = computed(() => (shelved.value.value ? ticked.value.length - members.value.length : 0));

/**
 * The daemon keeps its outcome under the ticket, so that it outlives a reload. `search` is null if it was of ticks.
 * @typedef {{ ticket: string, recipe: { id: string, name: string }, stamps: Record<string, string>,
 *   search: string | null, time: string, refusal?: string }} Begun
 */
export const lotRun = saved("lot run", /** @type {Begun | null} */ (null));
const asking = signal("");

/** @type {{ readonly value: Answered<RunReport | null> }} Its value is null while it is under way. */
export const outcome = remote(
  () => (lotRun.value?.ticket === asking.value ? null : lotRun.value?.ticket),
  (ticket, signal) => call(`/recipes/runs/${ticket}`, undefined, signal),
  { current: true },
);

const foundNow = foundBy(() => lotRun.value?.search);

/** Why the last run no longer holds: empty if it does, and undefined while that is not known. */
export const staleness = computed(() => {
  const [run, report, known] = [lotRun.value, outcome.value.value, recipes.value.value];
  const now = (run?.search ? foundNow : shelved).value.value;
  if (!run || !report || !now || !known || !shelved.value.value) return undefined;
  if (known.find(({ id }) => id === run.recipe.id)?.digest !== report.recipe_digest)
    return "The recipe has changed since.";
  // A sample that was renamed out of the search is still of this lot.
  const stamps = new Map(everySample.value.map(({ id, stamp }) => [id, stamp]));
  const isSame = Object.entries(run.stamps).every(([id, stamp]) => stamps.get(id) === stamp);
  const hasGrown = run.search !== null && now.some(({ id }) => !(id in run.stamps));
  return isSame && !hasGrown ? "" : "The lot has changed since.";
});

/** @param {SavedRecipe} recipe @param {LotEntry[]} datasets */
export async function runLot(recipe, datasets) {
  const ticket = crypto.randomUUID();
  const begun = {
    ticket,
    recipe: { id: recipe.id, name: recipeName(recipe) },
    stamps: Object.fromEntries(datasets.map(({ id, stamp }) => [id, stamp])),
    search: datasets === wholeLot.value ? search.value : null,
    time: new Date().toISOString(),
  };
  asking.value = ticket;
  lotRun.value = begun;
  view.value = "Lot";
  await call(`/recipes/${recipe.id}/run`, { datasets: Object.keys(begun.stamps), ticket }).catch(({ message }) => {
    if (lotRun.value === begun) lotRun.value = { ...begun, refusal: message };
  });
  if (asking.value === ticket) asking.value = "";
}
