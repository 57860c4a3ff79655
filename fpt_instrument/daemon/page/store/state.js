// The kinds of state that the store is made of. Each ties a value to what it is about.
import { computed, effect, signal } from "../vendor/preact.min.js";
import { revision, visit } from "./daemon.js";

const MOST_SUBJECTS = 300;

/**
 * It outlives a reload of this tab.
 * @template Value @param {string} name @param {Value} initial @returns {Signal<Value>}
 */
export function saved(name, initial) {
  const key = `fpt:${name}`;
  const state = signal(JSON.parse(sessionStorage.getItem(key) ?? "null") ?? initial);
  effect(() => sessionStorage.setItem(key, JSON.stringify(state.value)));
  return state;
}

/**
 * Plain data that counts as changed only when its content does.
 * @template Value @param {() => Value} make @returns {{ readonly value: Value }}
 */
export function steady(make) {
  const text = computed(() => JSON.stringify(make() ?? null));
  return computed(() => JSON.parse(text.value));
}

/**
 * One value for each subject, of which only the present subject's can be seen. With a `name`, they outlive a reload.
 * @template Value @param {() => unknown} subject @param {Value} initial @param {string} [name]
 * @returns {{ value: Value }}
 */
export function scoped(subject, initial, name) {
  const key = computed(() => JSON.stringify(subject() ?? null));
  const none = /** @type {Record<string, Value>} */ ({});
  const all = name ? saved(`each:${name}`, none) : signal(none);
  const present = computed(() => (key.value in all.value ? all.value[key.value] : initial));
  return {
    get value() {
      return present.value;
    },
    set value(value) {
      const others = Object.entries(all.peek()).filter(([each]) => each !== key.peek());
      all.value = Object.fromEntries([...others.slice(-MOST_SUBJECTS), [key.peek(), value]]);
    },
  };
}

/**
 * The daemon's answer to the present question. An answer to any other is never seen, whenever it arrives.
 * @template Question, Value
 * @param {() => Question | null | undefined} question plain data; nothing is asked while there is none
 * @param {(question: Question, signal: AbortSignal) => Promise<Value>} ask
 * @param {{ current?: boolean, delayMs?: number }} options if `current`, it is asked again at each revision
 * @returns {{ readonly value: Answered<Value> }}
 */
export function remote(question, ask, { current = false, delayMs = 0 } = {}) {
  const key = computed(() => JSON.stringify(question() ?? null));
  const none = { key: "null", answer: /** @type {Answered<Value>} */ ({}) };
  const last = signal(none);
  const occasion = computed(() => visit.value && `${visit.value} ${current && revision.value}`);
  effect(() => {
    const asked = key.value;
    if (last.peek().key !== asked) last.value = none; // or it would come back, out of date, with its question
    if (!occasion.value || asked === "null") return;
    const request = new AbortController();
    const timer = setTimeout(async () => {
      const answer = await ask(JSON.parse(asked), request.signal).then(
        (value) => ({ value }),
        (error) => ({ error }),
      );
      if (!request.signal.aborted) last.value = { key: asked, answer };
    }, delayMs);
    return () => {
      clearTimeout(timer);
      request.abort();
    };
  });
  return computed(() => (last.value.key === key.value ? last.value.answer : { pending: key.value !== "null" }));
}
