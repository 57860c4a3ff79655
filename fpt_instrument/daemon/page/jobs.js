// The jobs at the foot of the page: those that run, and those that stopped and are not yet dismissed.
import { call } from "./api.js";
import { $, alertWith, announce, element, recall, remember, reporting } from "./dom.js";

const NOUNS = { capture: "Capture", calibrate: "Calibration", reconstruct: "Reconstruction" };
const rows = new Map();
const ours = new Set(recall("jobs", []));

function own(ids) {
  ids.forEach((id) => ours.add(id));
  remember("jobs", [...ours]);
}

export async function submit(kind, request) {
  alertWith("");
  const job = await call(`/jobs/${kind}`, request);
  own([job.id]);
  showJob(job);
}

function newRow(job) {
  const button = (label) => element("button", { onclick: reporting(() => call(`/jobs/${job.id}/${label.toLowerCase()}`, {})) }, label);
  const buttons = element("span", { className: "buttons" }, ...["Cancel", "Resume", "Dismiss"].map(button));
  const title = NOUNS[job.kind] + (job.request.name ? `: ${job.request.name}` : "");
  return $("jobs").appendChild(element("li", {}, element("span", {}, title), element("span"), element("progress"), buttons));
}

function showJob(job) {
  if (!rows.has(job.id)) rows.set(job.id, newRow(job));
  const [, stage, bar, buttons] = rows.get(job.id).children, stopped = ["failed", "cancelled"].includes(job.state);
  const series = job.request.count > 1 ? ` (${job.captures_done} of ${job.request.count} done)` : "";
  const doing = job.state === "cancelled" ? "Cancelled. What was done is kept." : job.stage || (job.state === "queued" ? "Queued" : "Starting");
  Object.assign(stage, { textContent: job.error ?? doing + series, className: job.error ? "warning" : "quiet" });
  Object.assign(bar, { max: job.total || 1, value: job.done });
  [...buttons.children].forEach((button, index) => (button.hidden = stopped === (index === 0)));
}

export async function followJobs(status) {
  const listed = [...status.jobs, ...status.stopped_jobs];
  listed.forEach(showJob);
  for (const id of new Set([...rows.keys(), ...ours])) {
    if (listed.some((job) => job.id === id)) continue;
    // The status may be older than this job, or the job of another daemon's data.
    const job = await call(`/jobs/${id}`).catch((error) => (error.status === 404 ? {} : Promise.reject(error)));
    if (["queued", "running"].includes(job.state)) continue;
    rows.get(id)?.remove();
    rows.delete(id);
    const done = ours.delete(id) && job.state === "done";
    own(done ? job.follow_ups.slice(-1) : []);
    announce("datasets-changed");
    if (done) announce("job-done", job);
  }
}
