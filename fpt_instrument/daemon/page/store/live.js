// The live picture and the focus guide. They run only while someone is looking, and the devices are free.
import { numberIn } from "../numbers.js";
import { computed, signal } from "../vendor/preact.min.js";
import { nameOf } from "../words.js";
import { call, pause, Refusal } from "./api.js";
import { connection, status } from "./daemon.js";
import { holdsDevices, jobs } from "./jobs.js";
import { view } from "./session.js";
import { saved, scoped, steady } from "./state.js";

const FRAME_PAUSE_MS = 120;
const FAILURE_PAUSE_MS = 1000;
const LATE_MS = 3000;
/** As the solver needs. */
const LEAST_REGION_PX = 32;

export const led = saved("led", 0);
export const colour = saved("colour", 0);
export const roi = saved("roi", /** @type {number[] | null} */ (null));
export const exposure = saved("exposure", "");
export const paused = signal(false);
export const guiding = signal(false);

export const framing = steady(() => ({ roi: roi.value, exposure_ms: numberIn(exposure.value) }));
/** A saved LED or colour may be one that this bench lacks. */
export const lighting = steady(() => ({
  led: led.value < (status.value?.led_directions_na.length ?? 0) ? led.value : 0,
  colour: colour.value < (status.value?.profile.colours.length ?? 0) ? colour.value : 0,
}));
const request = steady(() => ({ ...framing.value, ...lighting.value }));

/** @type {Signal<{ frame: LiveFrame, led: number } | null>} */
export const picture = signal(null);
const refusal = scoped(() => request.value, /** @type {Refusal | null} */ (null));
/** The picture has just come, and the next is not overdue. */
const isFresh = signal(false);

/** @param {number[] | null} box */
export function whyTooSmall(box) {
  if (!box || Math.min(box[2], box[3]) >= LEAST_REGION_PX) return "";
  return `A region of ${box[2]} × ${box[3]} pixels is too small to solve. Give it ${LEAST_REGION_PX} a side or more.`;
}

function whatHoldsDevices() {
  const job = jobs.value.find(({ kind, state }) => state === "running" && ["capture", "calibrate"].includes(kind));
  if (!job) return "a job is using the instrument";
  return job.kind === "capture" ? `capturing ${nameOf({ name: job.sample })}` : "calibrating";
}

const whyNoDevices = computed(() => {
  if (connection.value !== "open") return "the daemon does not answer";
  if (!status.value?.connected) return "there is no instrument";
  return holdsDevices.value ? whatHoldsDevices() : "";
});

/** A frame that was asked for just as a job took the devices is refused, and that is no fault. */
export const failure = computed(() => (whyNoDevices.value && refusal.value?.status !== 422 ? null : refusal.value));

/** Empty while the picture is live. */
export const whyNotLive = computed(() => {
  if (whyNoDevices.value) return whyNoDevices.value;
  if (failure.value) return "the last frame was refused";
  if (paused.value) return "paused";
  return isFresh.value ? "" : "waiting for the camera";
});

/** @type {Signal<FocusReading | null>} */
const lastFocus = signal(null);
export const focus = computed(() => (guiding.value && !whyNoDevices.value && !failure.value ? lastFocus.value : null));

function outdate() {
  isFresh.value = false;
  lastFocus.value = null;
}

/** @type {Record<string, number>} */
const usualMs = {};

/** What is on the screen is outdated once this takes far longer than it did. @param {string} path @param {object} body */
async function timely(path, body) {
  const [began, allowedMs] = [performance.now(), LATE_MS + 2 * (usualMs[path] ?? 0)];
  const overdue = setTimeout(outdate, allowedMs);
  try {
    const answer = await call(path, body);
    usualMs[path] = Math.min(performance.now() - began, allowedMs);
    return answer;
  } finally {
    clearTimeout(overdue);
  }
}

async function look() {
  const asked = request.value;
  try {
    if (!paused.value) picture.value = { frame: await timely("/live", asked), led: asked.led };
    isFresh.value = !paused.value;
    lastFocus.value = guiding.value ? await timely("/focus", framing.value) : null;
    if (refusal.value) refusal.value = null;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    outdate();
    if (asked === request.value && !whyNoDevices.value) refusal.value = error;
    await pause(error.status === 422 ? 0 : FAILURE_PAUSE_MS);
  }
}

export async function keepLive() {
  for (;;) {
    const isWatched = ["Live", "Wafer"].includes(view.value) && !document.hidden;
    const isMistyped = failure.value?.status === 422;
    if (isWatched && !whyNoDevices.value && !isMistyped) await look();
    else outdate();
    await pause(FRAME_PAUSE_MS);
  }
}
