// Jobs, and what to show when one of this tab's own ends.
import { computed, effect } from "../vendor/preact.min.js";
import { advice } from "../words.js";
import { call, Refusal } from "./api.js";
import { connection, status } from "./daemon.js";
import { open } from "./datasets.js";
import { recipeId } from "./recipes.js";
import { chosenId, dialog, notice, panel, view } from "./session.js";
import { saved } from "./state.js";

export const jobs = computed(() => [...(status.value?.jobs ?? []), ...(status.value?.stopped_jobs ?? [])]);
export const holdsDevices = computed(() =>
  jobs.value.some((job) => job.state === "running" && ["capture", "calibrate", "run"].includes(job.kind)),
);

const awaited = saved("jobs", /** @type {string[]} */ ([]));
/** @type {Set<string>} */
const lookingUp = new Set();

// A job takes the screen only from an operator who has done nothing since starting it.
let isBusy = false;
for (const name of ["keydown", "pointerdown"]) addEventListener(name, () => (isBusy = true), true);
const isWaiting = () => !isBusy && !dialog.value;

/** @param {Job["kind"]} kind @param {object} request */
export async function submit(kind, request) {
  /** @type {Job} */
  const job = await call(`/jobs/${kind}`, request);
  awaited.value = [...awaited.value, job.id];
  isBusy = false;
}

/** @param {Job} job */
function showResult(job) {
  open(job.datasets[job.datasets.length - 1]);
  if (!job.summary.recipe) return;
  recipeId.value = job.request.recipe;
  panel.value = "Recipe";
}

/** @param {Job} job */
async function announce(job) {
  const id = job.datasets[job.datasets.length - 1];
  if (job.kind === "calibrate") return; // the status offers it, to every tab
  if (job.kind === "capture") {
    awaited.value = [...awaited.value, ...job.follow_ups.slice(-1)];
    if (job.summary.warnings.length) notice.value = { text: advice(job.summary.warnings.join(" ")) };
    if (isWaiting()) open(id);
  } else if (isWaiting()) {
    showResult(job);
  } else if (job.summary.recipe || chosenId.value !== id || view.value !== "Results") {
    const { name } = await call(`/datasets/${id}`);
    const verdict = job.summary.recipe ? `: ${job.summary.recipe.verdict}` : "";
    notice.value = { text: `${name || "The map"} is ready${verdict}.`, label: "Open", action: () => showResult(job) };
  }
}

/** @param {string} id */
async function lookUp(id) {
  const forget = () => (awaited.value = awaited.value.filter((each) => each !== id));
  lookingUp.add(id);
  try {
    /** @type {Job} */
    const job = await call(`/jobs/${id}`);
    if (["queued", "running"].includes(job.state)) return; // the status was older than the job
    forget();
    if (job.state === "done") await announce(job);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (error.status === 404) forget();
  } finally {
    lookingUp.delete(id);
  }
}

effect(() => {
  const shown = jobs.value.map(({ id }) => id);
  if (connection.value !== "open") return;
  for (const id of awaited.value) if (!shown.includes(id) && !lookingUp.has(id)) lookUp(id);
});
