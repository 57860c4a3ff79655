// The jobs that run, and those that stopped and are not yet dismissed.
import { call } from "../store/api.js";
import { connection } from "../store/daemon.js";
import { open } from "../store/datasets.js";
import { jobs, resume } from "../store/jobs.js";
import { lastClick } from "../store/pointer.js";
import { html, useRef } from "../vendor/preact.min.js";
import { advice } from "../words.js";
import { Button } from "./controls.js";

const NOUNS = {
  capture: "Capture",
  calibrate: "Calibration",
  reconstruct: "Reconstruction",
  stitch: "Stitching",
  run: "Wafer",
};

/** @param {Job} job */
function stageOf(job) {
  if (job.error) return advice(job.error);
  const series = job.request.count > 1 ? ` (${job.captures_done} of ${job.request.count} done)` : "";
  if (job.summary.paused && job.state === "cancelled") return "Paused.";
  if (job.state === "cancelled") return `Cancelled. ${job.hindrance || "What was done is kept."}${series}`;
  if (job.stopping) return "Stopping…";
  if (job.state === "running") return (job.stage || "Starting") + series;
  const due = new Date(1000 * job.not_before_s);
  if (due < new Date()) return `Queued${series}`;
  const day = due.toDateString() === new Date().toDateString() ? "" : ` on ${due.toLocaleDateString()}`;
  return `Next capture at ${due.toLocaleTimeString()}${day}${series}`;
}

/** Once it has stopped, the place of Cancel is left empty, for a click that comes late. @param {Job} job */
function buttonsOf(job) {
  const order = (/** @type {string} */ verb) => () => call(`/jobs/${job.id}/${verb}`, {});
  if (!["failed", "cancelled"].includes(job.state))
    return html`<${Button} key="cancel" disabled=${job.stopping} action=${order("cancel")}>Cancel<//>`;
  const id = job.datasets.at(-1);
  const next = job.hindrance
    ? job.bad_input && id && html`<${Button} key="show" action=${() => open(id)}>Show<//>`
    : html`<${Button} key="resume" action=${() => resume(job)}>Resume<//>`;
  return html`${next}<${Button} key="dismiss" action=${order("dismiss")}>Dismiss<//><span class="vacant" />`;
}

/** @param {{ job: Job }} props */
export function JobRow({ job }) {
  const title = NOUNS[job.kind] + (job.sample && job.kind !== "calibrate" ? `: ${job.sample}` : "");
  return html`
    <li>
      <span title=${title}>${title}</span>
      <span class=${job.error ? "warning" : "quiet"}>${stageOf(job)}</span>
      <progress max=${job.total || 1} value=${job.done} />
      <span class="buttons">${buttonsOf(job)}</span>
    </li>`;
}

/** While the pointer rests where it clicked, the rows keep their order, and a stopped job does not give way. */
function useSteadyOrder() {
  const order = useRef(/** @type {string[]} */ ([]));
  const place = (/** @type {Job} */ { id }) => order.current.indexOf(id);
  const rows = lastClick.value ? jobs.value.toSorted((one, other) => place(one) - place(other)) : jobs.value;
  order.current = rows.map(({ id }) => id);
  return rows;
}

export function Jobs() {
  const rows = useSteadyOrder();
  if (connection.value !== "open")
    return html`<p id="jobs" class="quiet">The jobs are unknown until the daemon answers.</p>`;
  if (!jobs.value.length) return html`<p id="jobs" class="quiet">No job is running.</p>`;
  return html`<ul id="jobs">${rows.map((job) => html`<${JobRow} key=${job.id} job=${job} />`)}</ul>`;
}
