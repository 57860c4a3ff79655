// A recipe's checks: adding one, changing its limits, removing and restoring it.
import { numberIn } from "../numbers.js";
import { call } from "../store/api.js";
import { recipe, recipeId, recipeName, recipes } from "../store/recipes.js";
import { choices } from "../store/session.js";
import { html, useState } from "../vendor/preact.min.js";
import { limitWords, nameOf, onlyWords } from "../words.js";
import { Choice, Dialog, Field, NameDialog, NumberField, Opens, Remove, Restorable } from "./controls.js";

/** @param {string} kind */
const quantitiesOf = (kind) => choices.value.value?.quantities[kind] ?? {};

/** One row for each limit, and a spare one. @param {{ kind: string, limits: RecipeCheck["limits"] }} props */
function LimitFields({ kind, limits }) {
  const options = Object.entries(quantitiesOf(kind));
  const given = Object.entries(limits);
  const spare =
    given.length < options.length ? [/** @type {[string, Loose]} */ ([given.length ? "" : options[0][0], {}])] : [];
  return [...given, ...spare].map(
    ([quantity, { min, max }], row) => html`
      <div class="pair">
        <label class="wide">Quantity
          <select name=${`quantity ${row}`}>
            ${row > 0 && html`<option value="">none</option>`}
            ${options.map(
              ([key, words]) => html`<option value=${key}
              defaultSelected=${key === quantity}>${words}</option>`,
            )}
          </select>
        </label>
        <${NumberField} label="At least" name=${`min ${row}`} defaultValue=${min ?? ""} />
        <${NumberField} label="At most" name=${`max ${row}`} defaultValue=${max ?? ""} />
      </div>`,
  );
}

/** @param {Fields} fields */
function limitsIn(fields) {
  /** @type {Loose} */
  const limits = {};
  for (let row = 0; `quantity ${row}` in fields; row++) {
    const quantity = fields[`quantity ${row}`];
    const [min, max] = [fields[`min ${row}`], fields[`max ${row}`]].map(numberIn);
    if (quantity in limits) throw new Error("A quantity is listed twice. Give it one row.");
    if (!quantity && (min ?? max) !== null) throw new Error("Choose the quantity that this limit is on, or clear it.");
    if (quantity) limits[quantity] = { min, max };
  }
  return limits;
}

/**
 * A check for defects is taught on the `golden` die, which was found on the dataset at that `placement`.
 * @param {{ dataset: Dataset, measure: Loose, golden?: { dataset: string, placement: Loose } }} props
 */
export function AddCheckDialog({ dataset, measure, golden }) {
  const [target, setTarget] = useState(recipe.value?.recipe ? recipe.value.id : "");
  const known = (recipes.value.value ?? []).filter((each) => each.recipe);
  const [suggested] = useState(`Check ${(recipe.value?.recipe?.checks.length ?? 0) + 1}`);
  async function add(/** @type {Fields} */ fields) {
    const body = { dataset: dataset.id, ...golden, check: { name: fields.check, measure, limits: limitsIn(fields) } };
    const saved = await (target
      ? call(`/recipes/${target}/checks`, body)
      : call("/recipes", { ...body, name: fields.title }));
    recipeId.value = saved.id;
  }
  return html`
    <${Dialog} title=${`Add to a recipe, as placed on ${nameOf(dataset)}`} accept="Add" action=${add}>
      <div class="pair">
        <${Choice} label="Add to" options=${[["", "a new recipe"], ...known.map((each) => [each.id, recipeName(each)])]}
          value=${target} onChange=${(/** @type {Edit} */ event) => setTarget(event.currentTarget.value)} />
        ${
          !target &&
          html`<${Field} label="New recipe's name" name="title" maxlength="200" required
          defaultValue=${`Recipe ${known.length + 1}`} />`
        }
      </div>
      <${Field} label="Check's name" name="check" maxlength="200" required defaultValue=${suggested} />
      <${LimitFields} kind=${measure.kind} limits=${golden ? { count: { max: 0 } } : {}} />
    <//>`;
}

export const RunAgain = () =>
  html`<p class="quiet">Verdicts under the old name will read “Out of date” until the recipe is run again.</p>`;

/** @param {{ saved: SavedRecipe }} props */
export function Checks({ saved }) {
  const post = (/** @type {string} */ verb, /** @type {object} */ body) => call(`/recipes/${saved.id}/${verb}`, body);
  const rows = saved.recipe?.checks.map(({ name, measure, limits }) => {
    const { kind } = measure;
    const words = Object.entries(limits).map(
      ([quantity, limit]) => `${quantitiesOf(kind)[quantity]} ${limitWords(limit)}`,
    );
    const edit = () => html`
      <${Dialog} title=${`Limits of “${name}”`} accept="Save"
        action=${(/** @type {Fields} */ fields) => post("limits", { name, limits: limitsIn(fields), before: limits })}>
        <${LimitFields} kind=${kind} limits=${limits} />
      <//>`;
    const rename = () => html`
      <${NameDialog} title=${`Rename the check “${name}”`} name=${name}
        rename=${(/** @type {string} */ new_name) => post("rename-check", { name, new_name })}><${RunAgain} /><//>`;
    return html`
      <li key=${name}>
        <span><b>${name}</b> · ${[...words, onlyWords(measure)].filter(Boolean).join(", ")}</span>
        <${Opens} make=${rename} aria-label=${`Name ${name}`}>Name<//>
        <${Opens} make=${edit} aria-label=${`Limits of ${name}`}>Limits<//>
        <${Remove} name=${name} action=${() => post("remove-check", { name })} />
      </li>`;
  });
  const removed = saved.removed_checks.map(({ name }) => ({ name, restore: () => post("restore-check", { name }) }));
  return html`<ol id="checks" class="rows">${rows}</ol><${Restorable} title="Removed checks" entries=${removed} />`;
}
