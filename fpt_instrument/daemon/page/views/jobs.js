// The jobs that run, and those that stopped and are not yet dismissed.
import { call } from "../store/api.js";
import { connection } from "../store/daemon.js";
import { jobs } from "../store/jobs.js";
import { html } from "../vendor/preact.min.js";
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
  if (job.state === "cancelled") return `Cancelled. What was done is kept.${series}`;
  if (job.state === "running") return (job.stage || "Starting") + series;
  const due = new Date(1000 * job.not_before_s);
  if (due < new Date()) return `Queued${series}`;
  const day = due.toDateString() === new Date().toDateString() ? "" : ` on ${due.toLocaleDateString()}`;
  return `Next capture at ${due.toLocaleTimeString()}${day}${series}`;
}

/** @param {{ job: Job }} props */
export function JobRow({ job }) {
  const verbs = ["failed", "cancelled"].includes(job.state) ? ["Dismiss", "Resume"] : ["Cancel"];
  const buttons = verbs.map(
    (verb) =>
      html`<${Button} key=${verb} action=${() => call(`/jobs/${job.id}/${verb.toLowerCase()}`, {})}>${verb}<//>`,
  );
  const title = NOUNS[job.kind] + (job.sample && job.kind !== "calibrate" ? `: ${job.sample}` : "");
  return html`
    <li>
      <span title=${title}>${title}</span>
      <span class=${job.error ? "warning" : "quiet"}>${stageOf(job)}</span>
      <progress max=${job.total || 1} value=${job.done} />
      <span class="buttons">${buttons}</span>
    </li>`;
}

export function Jobs() {
  if (connection.value !== "open")
    return html`<p id="jobs" class="quiet">The jobs are unknown until the daemon answers.</p>`;
  if (!jobs.value.length) return html`<p id="jobs" class="quiet">No job is running.</p>`;
  return html`<ul id="jobs">${jobs.value.map((job) => html`<${JobRow} key=${job.id} job=${job} />`)}</ul>`;
}
