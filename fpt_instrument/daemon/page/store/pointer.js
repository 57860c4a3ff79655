// Where a button was last clicked. A second click there must not act again, nor reach what has moved under it.
import { signal } from "../vendor/preact.min.js";

const SECOND_CLICK_MS = 900;
export const REACH_PX = 6;

/** @type {Signal<{ x: number, y: number, isRecent: boolean } | null>} Null once the pointer has moved on. */
export const lastClick = signal(null);
let timer = 0;

/** @param {MouseEvent} event */
function noteClick({ target, detail, clientX: x, clientY: y }) {
  if (!detail || !(target instanceof Element) || !target.closest("button:not([data-repeats], [role=tab])")) return;
  lastClick.value = { x, y, isRecent: true };
  clearTimeout(timer);
  timer = setTimeout(() => (lastClick.value &&= { x, y, isRecent: false }), SECOND_CLICK_MS);
}

/** @param {PointerEvent} event */
function noteMove({ clientX, clientY }) {
  const at = lastClick.peek();
  if (at && Math.max(Math.abs(clientX - at.x), Math.abs(clientY - at.y)) > REACH_PX) lastClick.value = null;
}

addEventListener("click", noteClick, true);
addEventListener("pointermove", noteMove, true);
