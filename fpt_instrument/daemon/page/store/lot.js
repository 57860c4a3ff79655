// Several datasets at once, and the last run of a recipe on them.
import { computed, signal } from "../vendor/preact.min.js";
import { call } from "./api.js";
import { isMeasurable, listed, showsBin } from "./datasets.js";
import { recipeName } from "./recipes.js";
import { view } from "./session.js";
import { saved } from "./state.js";

export const ticked = saved("ticked", /** @type {string[]} */ ([]));

/** Oldest first. */
export const measurableListed = computed(() =>
  showsBin.value ? [] : (listed.value.value ?? []).filter(isMeasurable).toReversed(),
);
export const members = computed(() => {
  const some = measurableListed.value.filter(({ id }) => ticked.value.includes(id));
  return some.length ? some : measurableListed.value;
});

/** @type {Signal<({ recipe: string, count: number, time: Date } & Answered<RunReport>) | null>} */
export const lotRun = signal(null);

/** @param {SavedRecipe} saved @param {Dataset[]} datasets */
export async function runLot(saved, datasets) {
  const begun = { recipe: recipeName(saved), count: datasets.length, time: new Date(), pending: true };
  lotRun.value = begun;
  view.value = "Lot";
  const answer = await call(`/recipes/${saved.id}/run`, { datasets: datasets.map(({ id }) => id) }).then(
    (value) => ({ value }),
    (error) => ({ error }),
  );
  if (lotRun.value === begun) lotRun.value = { ...begun, ...answer, pending: false };
}
