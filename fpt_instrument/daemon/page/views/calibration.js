// Calibrating: ask about the standard, show what was found and what changed, and ask again.
import { numberIn } from "../numbers.js";
import { call } from "../store/api.js";
import { status } from "../store/daemon.js";
import { submit } from "../store/jobs.js";
import { framing, guiding, roi, whyTooSmall } from "../store/live.js";
import { dialog } from "../store/session.js";
import { html } from "../vendor/preact.min.js";
import { minuteOf } from "../words.js";
import { Button, Dialog, Field, NumberField, Terms, Tick, Warnings } from "./controls.js";

export function CalibrateDialog() {
  function start(/** @type {Fields} */ fields) {
    if (whyTooSmall(roi.value)) throw new Error(whyTooSmall(roi.value));
    guiding.value = false;
    return submit("calibrate", {
      ...framing.value,
      step_height_nm: numberIn(fields.height),
      step_uncertainty_nm: numberIn(fields.uncertainty) ?? 0,
      standard_id: fields.standard,
      insist: Boolean(fields.insist),
      adopt: false,
    });
  }
  return html`
    <${Dialog} title="Calibrate" accept="Start" action=${start}>
      <p class="quiet">
        Put a sample with edges both ways in focus. A step standard also gives the scale and sign of height.${" "}
        Nothing changes until you accept what is found.
      </p>
      <div class="pair">
        <${NumberField} label="Step height (nm)" name="height" placeholder="no standard"
          title="Negative for a groove" />
        <${NumberField} label="± at 95 % (nm)" name="uncertainty" min="0" />
      </div>
      <${Field} label="Standard's number" name="standard" maxlength="200" />
      <${Tick} label="Insist on this height and sign" name="insist" />
    <//>`;
}

/**
 * The changes come first, since they are what is being decided. By default they are from the calibration before it.
 * @param {{ dataset: Dataset, changes?: string[] }} props
 */
export function CalibrationFindings({ dataset: { calibration, rows }, changes = calibration.changes ?? [] }) {
  return html`
    <${Warnings} texts=${calibration.warnings} />
    ${changes.map((text) => html`<p class="reading">${text}</p>`)}
    <${Terms} rows=${rows.slice(0, rows.length - (calibration.changes?.length ?? 0))} />`;
}

/** Against the calibration that is in force now, which may be a later one. @param {string} id of its dataset */
export async function review(id) {
  const [dataset, changes] = await Promise.all([call(`/datasets/${id}`), call(`/datasets/${id}/changes`)]);
  dialog.value = html`
    <${Dialog} title="Use this calibration?" accept="Use it" decline="Not now" size="wide" wary
      action=${() => call(`/datasets/${id}/adopt`, {})}>
      <${CalibrationFindings} dataset=${dataset} changes=${changes} />
    <//>`;
}

/** It waits at the foot of every tab, and takes no keyboard. */
export function CalibrationOffer() {
  const offer = status.value?.offer;
  if (!offer) return null;
  return html`
    <p id="offer" class="banner" role="status">
      <span>The calibration of ${minuteOf(String(offer.summary.date))} is ready, and not yet in force.</span>
      <${Button} class="primary" action=${() => review(offer.datasets[offer.datasets.length - 1])}>Review…<//>
      <${Button} action=${() => call(`/jobs/${offer.id}/dismiss`, {})}>Keep the present one<//>
    </p>`;
}
