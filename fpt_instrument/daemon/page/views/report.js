// A customer's report, of one map or of a lot.
import { download } from "../store/api.js";
import { recipe, recipeName, recipes } from "../store/recipes.js";
import { saved } from "../store/state.js";
import { html } from "../vendor/preact.min.js";
import { counted, nameOf } from "../words.js";
import { Choice, Dialog, Field } from "./controls.js";
import { binder } from "./stack.js";

const heading = saved("report", /** @type {Fields} */ ({}));

/** @param {{ datasets: LotEntry[] }} props */
export function ReportDialog({ datasets }) {
  const subject = datasets.length === 1 ? nameOf(datasets[0]) : counted(datasets.length, "map");
  const bind = binder(heading.value, (fields) => (heading.value = fields));
  const usable = (recipes.value.value ?? []).filter((each) => each.recipe);
  const likeliestFirst = usable.toSorted((one, other) => Number(other === recipe.value) - Number(one === recipe.value));
  const verdicts = [["", "those last kept, if any"], ...likeliestFirst.map((each) => [each.id, recipeName(each)])];
  function write(/** @type {Fields} */ { title, lab, format, recipe }) {
    const request = { datasets: datasets.map(({ id }) => id), title, lab, format, recipe: recipe || null };
    return download("/reports", request, [title, subject], format);
  }
  return html`
    <${Dialog} title=${`Report on ${subject}`} accept="Download" action=${write}>
      <${Field} label="Title" maxlength="200" required ...${bind("title", "Measurement report")} />
      <${Field} label="Lab" maxlength="200" ...${bind("lab")} />
      <div class="pair">
        <${Choice} label="Verdicts" name="recipe" options=${verdicts} />
        <${Choice} label="Format" name="format" options=${[["pdf", "PDF"], ["html", "HTML"]]} />
      </div>
    <//>`;
}
