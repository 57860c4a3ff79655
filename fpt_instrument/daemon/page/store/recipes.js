// Recipes, and their runs on the chosen dataset.
import { computed, signal } from "../vendor/preact.min.js";
import { nameOf } from "../words.js";
import { call } from "./api.js";
import { kept } from "./measuring.js";
import { blaming } from "./session.js";
import { remote, saved } from "./state.js";

/** @param {boolean} binned @returns {{ readonly value: Answered<SavedRecipe[]> }} */
function recipeList(binned) {
  const ask = (/** @type {string} */ path, /** @type {AbortSignal} */ signal) => call(path, undefined, signal);
  return remote(() => `/recipes?binned=${binned}`, ask, { current: true });
}

export const recipes = recipeList(false);
export const binnedRecipes = recipeList(true);

/** Empty until one is chosen. After a deletion no other takes its place. */
export const recipeId = saved("recipe", "");
export const recipe = computed(() => recipes.value.value?.find(({ id }) => id === (recipeId.value || id)));

/** @param {SavedRecipe} saved */
export const recipeName = ({ id, recipe }) => recipe?.name ?? `Faulty recipe ${id}`;

/** @type {Signal<string[]>} The datasets on which a run is under way. */
export const running = signal([]);

/** A verdict is only ever read from what the daemon keeps with the chosen dataset. */
const runs = computed(() => (kept.value.value ?? []).filter(({ verdict }) => verdict));
/** Of the recipe and the map exactly as they are now. */
export const lastRun = computed(() =>
  runs.value.findLast((run) => !run.stale && run.recipe_digest === recipe.value?.digest),
);
export const hasEarlierRun = computed(() =>
  runs.value.some(({ recipe_file }) => recipe_file.endsWith(`${recipe.value?.id}.toml`)),
);

/** @param {SavedRecipe} saved @param {Dataset} dataset */
export async function runOn(saved, dataset) {
  running.value = [...running.value, dataset.id];
  try {
    await call(`/recipes/${saved.id}/run`, { datasets: [dataset.id] }).catch(blaming(nameOf(dataset)));
  } finally {
    running.value = running.value.filter((id) => id !== dataset.id);
  }
}
