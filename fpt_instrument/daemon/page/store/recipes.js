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
export const lastRun = computed(() =>
  kept.value.value?.findLast(({ verdict, data }) => verdict && data.recipe === recipe.value?.recipe?.name),
);

/** Whether the run was of the checks and limits that the recipe has now. */
export const isRunCurrent = computed(() => {
  const key = (/** @type {string} */ name, /** @type {string} */ quantity, /** @type {Loose} */ limit) =>
    JSON.stringify([name, quantity, limit.min ?? null, limit.max ?? null]);
  const checks = recipe.value?.recipe?.checks ?? [];
  const wanted = checks.flatMap(({ name, limits }) => Object.entries(limits).map((each) => key(name, ...each)));
  /** @type {Loose[]} */
  const findings = lastRun.value?.data.findings ?? [];
  const judged = findings.filter(
    ({ check }) => !checks.some((each) => each.name === check && !Object.keys(each.limits).length),
  );
  return String(wanted) === String(judged.map(({ check, quantity, limit }) => key(check, quantity, limit)));
});

/** @param {SavedRecipe} saved @param {Dataset} dataset */
export async function runOn(saved, dataset) {
  running.value = [...running.value, dataset.id];
  try {
    await call(`/recipes/${saved.id}/run`, { datasets: [dataset.id] }).catch(blaming(nameOf(dataset)));
  } finally {
    running.value = running.value.filter((id) => id !== dataset.id);
  }
}
