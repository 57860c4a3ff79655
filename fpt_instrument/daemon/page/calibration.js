// Calibrating: ask about the standard, show what was found and what changed, and ask again.
import { call } from "./api.js";
import { $, ask, element, numberIn, terms, warningLines } from "./dom.js";
import { submit } from "./jobs.js";
import { framing, guide } from "./live.js";

export function calibrate() {
  ask($("calibrate-dialog"), (fields) => {
    guide(false);
    return submit("calibrate", {
      ...framing(),
      step_height_nm: numberIn(fields.step_height_nm),
      step_uncertainty_nm: numberIn(fields.step_uncertainty_nm) ?? 0,
      standard_id: fields.standard_id.value,
      insist: fields.insist.checked,
      adopt: false,
    });
  }).insist.checked = false;
}

// What changed comes first, since that is what is being decided.
export function calibrationFindings({ calibration, rows }) {
  const changes = calibration.changes.map((text) => element("p", { className: "reading" }, text));
  return [...warningLines(calibration.warnings), ...changes, element("dl", {}, ...terms(rows.slice(0, -changes.length)))];
}

export async function offerCalibration(id) {
  $("adopt-findings").replaceChildren(...calibrationFindings(await call(`/datasets/${id}`)));
  ask($("adopt-dialog"), () => call(`/datasets/${id}/adopt`, {}));
}
