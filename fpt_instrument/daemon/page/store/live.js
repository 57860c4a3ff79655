// The live picture and the focus guide. They run only while someone is looking, and the devices are free.
import { numberIn } from "../numbers.js";
import { computed, signal } from "../vendor/preact.min.js";
import { call, pause, Refusal } from "./api.js";
import { connection, status } from "./daemon.js";
import { holdsDevices } from "./jobs.js";
import { view } from "./session.js";
import { saved, scoped, steady } from "./state.js";

const FRAME_PAUSE_MS = 120;
const FAILURE_PAUSE_MS = 1000;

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
export const failure = scoped(() => request.value, /** @type {Refusal | null} */ (null));

const whyNoDevices = computed(() => {
  if (connection.value !== "open") return "the daemon does not answer";
  if (!status.value?.connected) return "there is no instrument";
  return holdsDevices.value ? "a job is using the instrument" : "";
});

/** Empty while the picture is live. */
export const whyNotLive = computed(() => {
  if (whyNoDevices.value) return whyNoDevices.value;
  if (failure.value) return "the last frame was refused";
  return paused.value ? "paused" : "";
});

/** @type {Signal<FocusReading | null>} */
const lastFocus = signal(null);
export const focus = computed(() => (guiding.value && !whyNoDevices.value && !failure.value ? lastFocus.value : null));

async function look() {
  const asked = request.value;
  try {
    if (!paused.value) picture.value = { frame: await call("/live", asked), led: asked.led };
    lastFocus.value = guiding.value ? await call("/focus", framing.value) : null;
    if (failure.value) failure.value = null;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (asked === request.value) failure.value = error;
    await pause(error.status === 422 ? 0 : FAILURE_PAUSE_MS);
  }
}

export async function keepLive() {
  for (;;) {
    const isWatched = ["Live", "Wafer"].includes(view.value) && !document.hidden;
    const isMistyped = failure.value?.status === 422;
    if (isWatched && !whyNoDevices.value && !isMistyped) await look();
    else lastFocus.value = null;
    await pause(FRAME_PAUSE_MS);
  }
}
