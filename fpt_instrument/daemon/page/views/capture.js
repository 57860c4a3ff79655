// The capture form. All of it outlives a reload.
import { numberIn } from "../numbers.js";
import { pause } from "../store/api.js";
import { submit } from "../store/jobs.js";
import { framing, guiding, roi, whyTooSmall } from "../store/live.js";
import { recipeName, recipes } from "../store/recipes.js";
import { attempt } from "../store/session.js";
import { saved } from "../store/state.js";
import { html, useState } from "../vendor/preact.min.js";
import { CalibrateDialog } from "./calibration.js";
import { Choice, Field, NumberField, Opens } from "./controls.js";
import { fieldsIn } from "./faults.js";
import { binder, StackFields, stackIn } from "./stack.js";

const SECOND_CLICK_MS = 1000;
const typed = saved("capture", /** @type {Fields} */ ({}));

/** @param {Fields} fields */
function requestOf(fields) {
  const { name, notes, operator, lot, wafer, recipe } = fields;
  const die = [fields.column, fields.row].map(numberIn);
  if (die.filter((each) => each === null).length === 1) throw new Error("A die needs both its column and its row.");
  if (whyTooSmall(roi.value)) throw new Error(whyTooSmall(roi.value));
  return {
    ...framing.value,
    ...{ name, notes, operator, lot, wafer },
    die: die[0] === null ? null : die,
    stack: stackIn(fields),
    recipe: recipe || null,
    count: Number(fields.count ?? 1),
    interval_s: Number(fields.interval ?? 0),
  };
}

export function CaptureForm() {
  const [busy, setBusy] = useState(false);
  const bind = binder(typed.value, (fields) => (typed.value = fields));
  async function capture(/** @type {Edit<HTMLFormElement>} */ event) {
    event.preventDefault();
    const form = event.currentTarget;
    setBusy(true);
    guiding.value = false;
    await attempt(() => submit("capture", requestOf({ ...fieldsIn(form), notes: typed.value.notes })));
    await pause(SECOND_CLICK_MS);
    setBusy(false);
  }
  const known = (recipes.value.value ?? []).map((each) => [each.id, recipeName(each)]);
  const { recipe } = typed.value;
  const gone = recipe && !known.some(([id]) => id === recipe) ? [[recipe, "a deleted recipe"]] : [];
  return html`
    <form class="column" onSubmit=${capture} novalidate>
      <section class="grow">
        <h2>Capture</h2>
        <div class="pair">
          <${Field} label="Sample" maxlength="200" ...${bind("name")} />
          <${Field} label="Operator" maxlength="200" ...${bind("operator")} />
        </div>
        <div class="pair tight">
          <${Field} label="Lot" maxlength="200" ...${bind("lot")} />
          <${Field} label="Wafer" maxlength="200" ...${bind("wafer")} />
          <${NumberField} label="Die col." aria-label="Die column" step="1" ...${bind("column")} />
          <${NumberField} label="Die row" step="1" ...${bind("row")} />
        </div>
        <label>Notes<textarea maxlength="10000" rows="2" ...${bind("notes")} /></label>
        <${StackFields} none="none" bind=${bind} />
        <${Choice} label="Then run" options=${[["", "no recipe"], ...known, ...gone]} ...${bind("recipe")} />
        <div class="pair">
          <${NumberField} label="Captures" min="1" max="1000" step="1" required ...${bind("count", "1")} />
          <${NumberField} label="Every (s)" min="0" max="86400" required ...${bind("interval", "0")} />
        </div>
      </section>
      <section class="pair">
        <button class="primary" disabled=${busy}>Capture</button>
        <${Opens} make=${() => html`<${CalibrateDialog} />`}>Calibrate…<//>
      </section>
    </form>`;
}
