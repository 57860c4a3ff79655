// The daemon's status, as its events tell it.
import { batch, computed, signal } from "../vendor/preact.min.js";
import { msSinceAnswer, noteSilence, pause, Refusal, send, token } from "./api.js";

const RETRY_MS = 500;
const HIDDEN_PAUSE_MS = 1000;
/** A stream begins with the status, so a daemon that is well speaks at least this often. */
const STREAM_S = 2;
const SILENCE_MS = 8000;

/** @type {Signal<Status | null>} The last that came. */
export const status = signal(null);
/** @type {Signal<"connecting" | "open" | "no daemon" | "no token">} */
export const connection = signal("connecting");
/** Counts the times that the connection has opened. */
export const visit = signal(0);
export const revision = computed(() => status.value?.revision);

/** @param {Status} news */
function hear(news) {
  noteSilence(false);
  batch(() => {
    status.value = news;
    if (connection.value !== "open") visit.value += 1;
    connection.value = "open";
  });
}

/** @param {AbortSignal} signal */
async function followEvents(signal) {
  // A browser has six connections to a host, so tabs in the background do not hold one.
  const response = await send(`/events?wait_s=${document.hidden ? 0 : STREAM_S}`, undefined, signal);
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let unread = "";
  for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    const events = (unread + chunk.value).split("\n\n");
    unread = events.pop() ?? "";
    for (const event of events) hear(JSON.parse(event.slice("data: ".length)));
  }
}

export async function listen() {
  let refusedToken = "";
  for (;;) {
    const tried = token.value;
    if (tried === refusedToken) {
      connection.value = "no token";
      await pause(100);
      continue;
    }
    const stream = new AbortController();
    const watch = setInterval(() => msSinceAnswer() > SILENCE_MS / 2 && stream.abort(), SILENCE_MS);
    try {
      await followEvents(stream.signal).finally(() => clearInterval(watch));
      if (document.hidden) await pause(HIDDEN_PAUSE_MS);
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) {
        refusedToken = tried;
      } else {
        noteSilence(true);
        connection.value = "no daemon";
        await pause(RETRY_MS);
      }
    }
  }
}
