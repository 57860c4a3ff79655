// The stage, the plan that is being written, and the run that is shown.
import { computed, effect, signal } from "../vendor/preact.min.js";
import { call } from "./api.js";
import { status, visit } from "./daemon.js";
import { holdsDevices } from "./jobs.js";
import { framing } from "./live.js";
import { view } from "./session.js";
import { remote, saved } from "./state.js";

const TYPING_MS = 250;

export const hasMotor = computed(() => {
  const profile = status.value?.profile;
  return (
    Boolean(profile) && (profile?.stage ? profile.stage.driver !== "manual" : profile?.camera.driver === "simulator")
  );
});

/** @type {Signal<Schemas["StageState"] | null>} */
export const stage = signal(null);
export const moving = signal(false);
export const stepMm = saved("step", "0.1");

/** One request at a time, so that clicks cannot pile up behind a slow move. @param {object} request */
export async function drive(request) {
  moving.value = true;
  try {
    stage.value = await call("/stage", { ...framing.value, ...request });
  } catch (error) {
    stage.value = await call("/stage", {}).catch(() => null);
    throw error;
  } finally {
    moving.value = false;
  }
  return stage.value;
}

const isFree = computed(
  () => view.value === "Wafer" && hasMotor.value && status.value?.connected && !holdsDevices.value,
);
effect(() => {
  stage.value = null;
  if (isFree.value && visit.value)
    call("/stage", {}).then(
      (state) => (stage.value = state),
      () => {},
    );
});

export const plan = saved("plan", /** @type {Loose} */ ({ lot: "", grid: { pitch_mm: [4, 4], count: [3, 2] } }));
/** Both marks, of which only those that have been taught go into the plan. */
export const marks = saved("marks", /** @type {Loose[]} */ ([{ wafer_mm: [0, 0] }, { wafer_mm: [8, 0] }]));

export const wholePlan = computed(() => {
  const { roi, exposure_ms } = framing.value;
  return { roi, exposure_ms, ...plan.value, marks: marks.value.filter(({ stage_mm }) => stage_mm) };
});

/** @type {{ readonly value: Answered<Schemas["Forecast"]> }} */
export const forecast = remote(
  () => (view.value === "Wafer" && plan.value.lot ? wholePlan.value : null),
  (plan, signal) => call("/plans/check", { plan }, signal),
  { delayMs: TYPING_MS },
);

/** @param {File} file */
export async function openPlan(file) {
  const bytes = new Uint8Array(await file.slice(0, 2 ** 16).arrayBuffer());
  const toml_base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  const { marks: own = [], ...rest } = await call("/plans/read", { name: file.name.slice(-200), toml_base64 });
  plan.value = rest;
  marks.value = [0, 1].map((index) => own[index] ?? { wafer_mm: [0, 0] });
  chosenRun.value = "plan";
}

/** @type {{ readonly value: Answered<Job[]> }} */
export const runs = remote(
  () => (view.value === "Wafer" ? "/runs" : null),
  (path, signal) => call(path, undefined, signal),
  { current: true },
);

const activeRun = computed(() => status.value?.jobs.find(({ kind }) => kind === "run")?.id);
/** A run's id, or "plan". */
export const chosenRun = saved("run", "plan");
effect(() => {
  if (activeRun.value) chosenRun.value = activeRun.value;
});

const lastState = signal(/** @type {Schemas["RunState"] | undefined} */ (undefined));
/** @type {{ readonly value: Answered<Schemas["RunState"]> }} */
const asked = remote(
  () => (view.value === "Wafer" && chosenRun.value !== "plan" ? [chosenRun.value, activeRun.value] : null),
  ([id], signal) => call(`/runs/${id}`, undefined, signal),
  { current: true },
);
effect(() => {
  if (!asked.value.pending) lastState.value = asked.value.value;
});
export const shownRun = computed(() => (lastState.value?.job.id === chosenRun.value ? lastState.value : undefined));
export const isRunning = computed(() => Boolean(activeRun.value));

export async function start() {
  chosenRun.value = (await call("/jobs/run", { plan: wholePlan.value })).id;
}
