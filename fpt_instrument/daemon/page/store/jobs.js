// Jobs, and what to show when one of this tab's own ends.
import { computed, effect } from "../vendor/preact.min.js";
import { doubtsOf, nameOf } from "../words.js";
import { call, Refusal } from "./api.js";
import { connection, status } from "./daemon.js";
import { chosen, open } from "./datasets.js";
import { recipeId } from "./recipes.js";
import { chosenId, dialog, notice, notices, panel, view } from "./session.js";
import { remote, saved } from "./state.js";

export const jobs = computed(() => [...(status.value?.jobs ?? []), ...(status.value?.stopped_jobs ?? [])]);
export const holdsDevices = computed(() =>
  jobs.value.some((job) => job.state === "running" && ["capture", "calibrate", "run"].includes(job.kind)),
);

/** @type {{ readonly value: Answered<Schemas["Unsolved"]> }} What the chosen dataset still needs. */
export const unsolved = remote(
  () => {
    const { id, files } = chosen.value ?? {};
    const isDone = files?.includes("result.h5") || files?.includes("profile.toml");
    return id && !isDone ? { id, jobs: jobs.value.map((job) => job.id + job.state) } : null;
  },
  ({ id }, signal) => call(`/datasets/${id}/unsolved`, undefined, signal),
  { current: true },
);

const awaited = saved("jobs", /** @type {string[]} */ ([]));
/** Of each series that is awaited, how many of its follow-ups are, or have been. */
const followed = saved("followed", /** @type {Record<string, number>} */ ({}));
/** @type {Set<string>} */
const lookingUp = new Set();

// A job takes the screen only from an operator who has done nothing since starting it.
let isBusy = false;
const noteTouch = (/** @type {Event} */ { target }) =>
  (isBusy ||= !(target instanceof Element && target.matches(".shield")));
for (const name of ["keydown", "pointerdown"]) addEventListener(name, noteTouch, true);
const isWaiting = () => !isBusy && !dialog.value;

/** @param {Job["kind"]} kind @param {object} request */
export const submit = async (kind, request) => follow(await call(`/jobs/${kind}`, request));

/** @param {{ id: string }} job */
export const resume = async ({ id }) => follow(await call(`/jobs/${id}/resume`, {}));

/** @param {Job} job */
function follow({ id }) {
  awaited.value = [...new Set([...awaited.value, id])];
  isBusy = false;
}

/** Each capture of a series has its own warnings and verdict. @param {Job} job */
function followSeries({ id, follow_ups }) {
  const news = follow_ups.slice(followed.peek()[id] ?? 0);
  if (!news.length) return;
  followed.value = { ...followed.peek(), [id]: follow_ups.length };
  awaited.value = [...awaited.peek(), ...news];
}

/** @param {Job} job */
function showResult(job) {
  open(job.datasets[job.datasets.length - 1]);
  if (!job.summary.recipe) return;
  recipeId.value = job.request.recipe;
  panel.value = "Recipe";
}

/** @param {Job} job @param {string} id of its dataset */
async function tellOf(job, id) {
  /** @type {Dataset} */
  const dataset = await call(`/datasets/${id}`);
  const { recipe, warnings = [] } = job.summary;
  const doubts = job.kind === "capture" ? [] : doubtsOf(dataset.summary);
  const outcome = job.kind === "capture" ? "captured" : doubts.length ? "solved, and DOUBTFUL" : "ready";
  const isNews =
    (recipe && recipe.verdict !== "pass") ||
    doubts.length ||
    warnings.length ||
    notices.value.some(({ topic }) => topic === id);
  notice.value = {
    text: `${nameOf(dataset)} is ${outcome}${recipe ? `: ${recipe.verdict}` : ""}.`,
    warnings: [...doubts, ...warnings],
    topic: isNews ? id : "ready",
    label: "Open",
    action: () => showResult(job),
  };
}

/** @param {Job} job */
async function announce(job) {
  const id = job.datasets[job.datasets.length - 1];
  if (!["capture", "reconstruct", "stitch"].includes(job.kind)) return; // the status offers a calibration, to every tab
  if (job.kind === "capture") followSeries(job);
  if (isWaiting()) showResult(job);
  if (needsNotice(job, id)) await tellOf(job, id);
}

/**
 * Good news needs none if it is on the screen. Bad news does, since the next job may take the screen.
 * @param {Job} job @param {string} id of its dataset
 */
function needsNotice({ kind, summary }, id) {
  if (kind === "capture") return summary.warnings.length > 0;
  if (chosenId.value !== id || view.value !== "Results" || doubtsOf(summary).length) return true;
  return summary.recipe
    ? summary.recipe.verdict !== "pass" || !isWaiting()
    : notices.value.some(({ topic }) => topic === id);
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
  for (const job of jobs.value) if (job.kind === "capture" && awaited.value.includes(job.id)) followSeries(job);
  for (const id of awaited.value) if (!shown.includes(id) && !lookingUp.has(id)) lookUp(id);
});
