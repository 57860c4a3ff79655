// Where this tab is, and what it has to tell the operator.
import { effect, signal } from "../vendor/preact.min.js";
import { call } from "./api.js";
import { visit } from "./daemon.js";
import { remote, saved } from "./state.js";

/**
 * It takes the place of an earlier one on its `topic`, and takes over that one's `warnings`.
 * @typedef {{ text: string, warnings?: string[], topic?: string, label?: string, action?: () => unknown }} Notice
 */

export const view = saved("view", "Live");
export const panel = saved("panel", "Measure");
/** Empty until one has been chosen, and "none" after that one has gone. */
export const chosenId = saved("dataset", "");
/** @type {Signal<Children>} It holds what it acts on, so that it never acts on what was chosen later. */
export const dialog = signal(null);
/** @type {Signal<Notice[]>} The latest first. Each stays until it is acted on or hidden. */
export const notices = signal([]);
/** Setting it adds one. */
export const notice = {
  /** @param {Notice} news */
  set value(news) {
    const earlier = notices.peek().find(({ text, topic }) => (news.topic ? topic === news.topic : text === news.text));
    const warnings = [...new Set([...(earlier?.warnings ?? []), ...(news.warnings ?? [])])];
    notices.value = [{ ...news, warnings }, ...notices.peek().filter((each) => each !== earlier)];
  },
};
export const problem = signal("");

/** @type {{ readonly value: Answered<Choices> }} */
export const choices = remote(
  () => "/choices",
  (path) => call(path),
);

/** Runs what the operator asked for, and shows its failure. @param {() => unknown} action */
export async function attempt(action) {
  problem.value = "";
  try {
    await action();
  } catch (error) {
    problem.value = error instanceof Error ? error.message : String(error);
  }
}

/** Says whose failure it is, since another may be open by then. @param {string} name */
export const blaming = (name) => (/** @type {Error} */ error) => Promise.reject(new Error(`${name}: ${error.message}`));

// A failure is news only where it was shown, and until the daemon is back.
effect(() => {
  void [view.value, panel.value, chosenId.value, visit.value];
  problem.value = "";
});
