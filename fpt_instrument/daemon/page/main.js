// The page's frame: tabs, status, and jobs.
import { call } from "./api.js";
import { listDatasets, showDataset } from "./datasets.js";
import { $, alertWith, element, pause, reporting } from "./dom.js";
import { drawLive, framing, guide, keepLive, showBench } from "./live.js";
import { drawMap } from "./map.js";
import { drawProfile } from "./profile.js";

const VERBS = { capture: "Capture", calibrate: "Calibration", reconstruct: "Reconstruction" };
const rows = new Map(), watched = new Set(), ours = new Set();
let status = null, problem = null;

function redraw() {
  drawLive();
  drawMap();
  drawProfile();
}

function showView(chosen) {
  for (const view of ["live", "results"]) {
    $(`view-${view}`).hidden = view !== chosen;
    $(`tab-${view}`).setAttribute("aria-selected", view === chosen);
  }
  redraw();
}

// Rows are updated in place, so that a button is not replaced under the pointer.
function showJob(job) {
  if (!rows.has(job.id)) {
    const title = VERBS[job.kind] + (job.request.name ? `: ${job.request.name}` : "");
    rows.set(job.id, $("jobs").appendChild(element("li", {}, element("span", {}, title), element("span"), element("progress"), element("button"))));
  }
  const [, stage, bar, button] = rows.get(job.id).children, failed = job.state === "failed";
  const series = job.request.count > 1 ? ` (${job.captures_done} of ${job.request.count} done)` : "";
  Object.assign(stage, { textContent: failed ? job.error : (job.stage || (job.state === "queued" ? "Queued" : "Starting")) + series, className: failed ? "warning" : "quiet" });
  Object.assign(bar, { max: job.total || 1, value: job.done });
  button.textContent = failed ? "Resume" : "Cancel";
  button.onclick = reporting(() => call(`/jobs/${job.id}/${failed ? "resume" : "cancel"}`, {}));
}

async function jobEnded(id) {
  const job = await call(`/jobs/${id}`);
  if (["queued", "running"].includes(job.state)) return undefined;
  watched.delete(id);
  if (job.state === "failed") return showJob(job);
  rows.get(id)?.remove();
  rows.delete(id);
  await listDatasets();
  if (!ours.delete(id) || job.state !== "done") return;
  for (const next of job.follow_ups.slice(-1)) [ours, watched].forEach((set) => set.add(next));
  if (job.summary.warnings?.length) alertWith(job.summary.warnings.join(" "));
  if (job.kind !== "capture") {
    showView("results");
    await showDataset(job.datasets.at(-1));
  }
}

async function refresh() {
  const first = !status;
  status = await call("/status");
  if (first) {
    showBench(status);
    await listDatasets();
    (await call("/jobs?limit=3")).filter((job) => job.state === "failed").forEach(showJob);
  }
  $("bench").textContent = `${status.profile.name} · ${status.camera ?? "no camera"} · ${status.profile.calibration ? `calibrated ${status.profile.calibration.date.slice(0, 10)}` : "not calibrated"}`;
  Object.assign($("connection"), { textContent: status.connected ? "Connected" : "Device missing", className: status.connected ? "pill good" : "pill" });
  if (status.device_problem !== problem) alertWith((problem = status.device_problem) ?? "");
  status.jobs.forEach((job) => watched.add(job.id) && showJob(job));
  for (const id of [...watched].filter((id) => !status.jobs.some((job) => job.id === id))) await jobEnded(id);
}

async function submit(kind, request) {
  guide(false);
  alertWith("");
  const job = await call(`/jobs/${kind}`, { ...framing(), ...request });
  [ours, watched].forEach((set) => set.add(job.id));
  showJob(job);
}

$("tab-live").onclick = () => showView("live");
$("tab-results").onclick = () => showView("results");
$("alert-close").onclick = () => alertWith("");
$("calibrate").onclick = reporting(() => submit("calibrate", {}));
$("capture-form").onsubmit = reporting((event) => {
  event.preventDefault();
  return submit("capture", { name: $("name").value, notes: $("notes").value, count: $("count").valueAsNumber, interval_s: $("interval").valueAsNumber });
});
addEventListener("resize", redraw);

keepLive(() => status?.connected && !status.jobs.some((job) => job.kind !== "reconstruct" && job.state === "running"));
for (;;) {
  await refresh().catch((error) => Object.assign($("connection"), { textContent: error.status === 401 ? "Token needed" : "No daemon", className: "pill" }));
  await pause(400);
}
