// The page's frame: tabs, status, the capture form, and what to show when a job ends.
import { call } from "./api.js";
import { calibrate, offerCalibration } from "./calibration.js";
import "./compare.js";
import { chosenId, listDatasets, showDataset } from "./datasets.js";
import { $, alertWith, announce, on, pause, recall, remember, reporting } from "./dom.js";
import { followJobs, submit } from "./jobs.js";
import { drawLive, framing, guide, keepLive, showBench } from "./live.js";
import { hasMeasurement } from "./measuring.js";
import { listRecipes, showRun } from "./recipes.js";
import { stackFields } from "./stack.js";

const SECOND_CLICK_MS = 1000;
const chosenStack = stackFields($("capture-stack"), "none");
let status = null;

function showView(name) {
  for (const view of ["live", "results"]) {
    $(`view-${view}`).hidden = view !== name;
    $(`tab-${view}`).setAttribute("aria-selected", view === name);
  }
  remember("view", name);
  announce("resize");
}

async function showResult(job) {
  $("notice").hidden = true;
  showView("results");
  await showDataset(job.datasets.at(-1));
  if (job.summary.recipe) showRun();
}

// A job of this tab's own. It takes the screen only if the operator has nothing in hand.
on("job-done", async (job) => {
  const id = job.datasets.at(-1);
  if (job.kind === "calibrate") return offerCalibration(id);
  if (job.kind === "capture") return job.summary.warnings.length && alertWith(job.summary.warnings.join(" "));
  if (chosenId() === id || (!hasMeasurement() && ($("view-results").hidden || !chosenId()))) return showResult(job);
  const verdict = job.summary.recipe ? `: ${job.summary.recipe.verdict}` : "";
  $("notice-text").textContent = `${job.summary.sample || "The capture"} is ready${verdict}.`;
  $("notice-open").onclick = reporting(() => showResult(job));
  $("notice").hidden = false;
});

function showConnection(text, good) {
  Object.assign($("connection"), { textContent: text, className: good ? "pill good" : "pill" });
}

async function refresh() {
  const fresh = await call("/status");
  if (!status) {
    showBench(fresh);
    await Promise.all([listDatasets, listRecipes].map((list) => reporting(list)()));
  }
  status = fresh;
  const { name, calibration } = status.profile;
  $("bench").textContent = `${name} · ${status.camera ?? "no camera"} · ${calibration ? `calibrated ${calibration.date.slice(0, 16).replace("T", " ")}` : "not calibrated"}${status.calibration_notice ? `. ${status.calibration_notice}` : ""}`;
  showConnection(status.connected ? "Connected" : "No instrument", status.connected);
  Object.assign($("device-problem"), { textContent: status.device_problem ?? "", hidden: !status.device_problem });
  await followJobs(status);
}

$("tab-live").onclick = () => showView("live");
$("tab-results").onclick = () => showView("results");
$("alert-close").onclick = () => alertWith("");
$("notice-close").onclick = () => ($("notice").hidden = true);
$("calibrate").onclick = calibrate;
$("capture-form").onsubmit = reporting(async (event) => {
  event.preventDefault();
  $("capture").disabled = true;
  try {
    guide(false);
    const texts = Object.fromEntries(["name", "notes", "operator"].map((id) => [id, $(id).value]));
    const series = { count: $("count").valueAsNumber, interval_s: $("interval").valueAsNumber };
    await submit("capture", { ...framing(), ...texts, ...series, stack: chosenStack(), recipe: $("capture-recipe").value || null });
    await pause(SECOND_CLICK_MS);
  } finally {
    $("capture").disabled = false;
  }
});
for (const id of ["exposure", "name", "notes", "operator"]) {
  $(id).value = recall(id, "");
  $(id).addEventListener("input", () => remember(id, $(id).value));
}
addEventListener("resize", () => announce("resize"));
on("resize", drawLive);
showView(recall("view", "live"));

keepLive(() => status?.connected && !status.jobs.some((job) => job.kind !== "reconstruct" && job.state === "running"));
for (;;) {
  await refresh().catch((error) => showConnection(error.status === 401 ? "Token needed" : "No daemon", false));
  await pause(400);
}
