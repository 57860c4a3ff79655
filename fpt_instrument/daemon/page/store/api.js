// Calls to the daemon. The token comes in a link's fragment, which is never sent to any server.
import { signal } from "../vendor/preact.min.js";

const NO_DAEMON = "The daemon does not answer. Check that “fpt serve” is running; its jobs and data are kept.";
const FAULT = "The daemon met an unexpected fault. Its terminal or log has the details.";
const ABANDONED = "The daemon has not answered in time. It may yet do this, so look before you try again.";
/** A daemon that hangs is noticed in seconds, by its silence. These are for one that is alive. */
const [USUAL_LIMIT_MS, LONG_LIMIT_MS] = [10 * 60_000, 4 * 3_600_000];
const TAKES_LONG = /^\/uploads\/|\/run$|^\/reports$/;

export const token = signal(sessionStorage.getItem("token") ?? "");

/** @param {string} text the token, or the whole link */
export function signIn(text) {
  const inLink = new URLSearchParams(text.split("#")[1]?.replaceAll("+", "%2B")).get("token");
  token.value = (inLink ?? text).trim().replace(/[^ -~]/g, "?"); // a header cannot hold other signs
  sessionStorage.setItem("token", token.value);
}

function takeTokenFromAddress() {
  if (!location.hash.includes("token=")) return;
  signIn(location.hash);
  history.replaceState(null, "", "/");
}
takeTokenFromAddress();
addEventListener("hashchange", takeTokenFromAddress);

export class Refusal extends Error {
  /** @param {string} message @param {number} status 0 if nothing answered */
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

let waiting = new AbortController();
let isSilent = false;
let lastAnswerMs = 0;

export const msSinceAnswer = () => performance.now() - lastAnswerMs;

/**
 * Nothing is ordered of a silent daemon, which would carry it out whenever it woke.
 * The second time running, what is under way is given up.
 * @param {boolean} silent
 */
export function noteSilence(silent) {
  if (silent && isSilent) {
    waiting.abort();
    waiting = new AbortController();
  }
  isSilent = silent;
}

/** @param {Error} error */
const unanswered = ({ name }) => Promise.reject(new Refusal(name === "TypeError" ? NO_DAEMON : ABANDONED));

/** A GET, or a POST if there is a body. @param {string} path @param {object} [body] @param {AbortSignal} [signal] */
export async function send(path, body, signal) {
  if (body && isSilent) throw new Refusal(NO_DAEMON);
  const isFile = body instanceof File;
  const headers = {
    Authorization: `Bearer ${token.peek()}`,
    "Content-Type": isFile ? "application/octet-stream" : "application/json",
  };
  const limit = AbortSignal.timeout(TAKES_LONG.test(path) ? LONG_LIMIT_MS : USUAL_LIMIT_MS);
  const response = await fetch(`/v1${path}`, {
    method: body ? "POST" : "GET",
    headers,
    body: isFile ? body : body && JSON.stringify(body),
    signal: AbortSignal.any([limit, waiting.signal, ...(signal ? [signal] : [])]),
    priority: path.startsWith("/events") ? "high" : "auto",
  }).catch(unanswered);
  lastAnswerMs = performance.now();
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({ detail: FAULT }));
  throw new Refusal(detail, response.status);
}

/** @param {string} path @param {object} [body] @param {AbortSignal} [signal] */
export const call = async (path, body, signal) => (await send(path, body, signal)).json().catch(unanswered);

/** @param {string} path @param {File} file @param {Loose} options those that are null or empty are left out */
export function upload(path, file, options = {}) {
  const query = new URLSearchParams({ name: file.name.slice(-200) });
  for (const [name, given] of Object.entries(options)) {
    for (const value of [given].flat()) if (value !== null && value !== "") query.append(name, value);
  }
  return call(`/uploads/${path}?${query}`, file);
}

/** @param {BlobPart} content @param {string[]} nameParts @param {string} ending */
export function save(content, nameParts, ending) {
  const plain = (/** @type {string} */ part) => part.replace(/[^\p{L}\p{N}_-]+/gu, "-").replace(/^-+|-+$/g, "");
  const stem = nameParts.map((part) => plain(part).slice(0, 60)).filter(Boolean);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content]));
  link.download = `${stem.join("_")}.${ending}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

/** With the mark by which Excel knows UTF-8. @param {string} text @param {string[]} nameParts */
export const saveCsv = (text, nameParts) => save(`\ufeff${text}`, nameParts, "csv");

/** @param {string} path @param {object | undefined} body @param {string[]} nameParts @param {string} ending */
export async function download(path, body, nameParts, ending) {
  const response = await send(path, body);
  save(await response.blob().catch(unanswered), nameParts, ending);
}

/** @param {number} ms */
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
