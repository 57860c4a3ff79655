// The parts that views are made of. Text only ever goes in as text, never as markup.
import { lastClick, REACH_PX } from "../store/pointer.js";
import { attempt, dialog, notice } from "../store/session.js";
import { html, useLayoutEffect, useRef, useState } from "../vendor/preact.min.js";
import { advice } from "../words.js";
import { fieldsIn } from "./faults.js";

/** For a moment it covers the spot where a button was clicked, and takes a second click. The keyboard stays put. */
export function Shield() {
  const at = lastClick.value;
  if (!at?.isRecent) return null;
  const style = { left: `${at.x - REACH_PX}px`, top: `${at.y - REACH_PX}px`, padding: `${REACH_PX}px` };
  return html`<div class="shield" style=${style} onMouseDown=${(/** @type {Event} */ event) => event.preventDefault()} />`;
}

/** It does nothing more until its action has ended. @param {{ action: () => unknown } & Loose} props */
export function Button({ action, children, ...attributes }) {
  const [busy, setBusy] = useState(false);
  async function act() {
    if (busy) return;
    setBusy(true);
    await attempt(action);
    setBusy(false);
  }
  return html`<button type="button" aria-busy=${busy} onClick=${act} ...${attributes}>${children}</button>`;
}

/** A button that opens the dialog which `make` gives. @param {{ make: () => Children } & Loose} props */
export const Opens = ({ make, ...rest }) => html`<${Button} action=${() => (dialog.value = make())} ...${rest} />`;

/** @param {{ label: string } & Loose} props */
export const Field = ({ label, ...attributes }) =>
  html`<label>${label}<input autocomplete="off" ...${attributes} /></label>`;

/** @param {Loose} props */
export const NumberField = (props) => html`<${Field} type="number" step="any" ...${props} />`;

/** @param {{ label: string } & Loose} props */
export const Tick = ({ label, ...attributes }) =>
  html`<label class="inline"><input type="checkbox" ...${attributes} />${label}</label>`;

/** @param {{ label: string, options: string[][], bare?: boolean } & Loose} props each option is its value and words */
export function Choice({ label, options, bare, ...attributes }) {
  const entries = options.map(([value, words = value]) => html`<option key=${value} value=${value}>${words}</option>`);
  const select = html`<select aria-label=${label} ...${attributes}>${entries}</select>`;
  return bare ? select : html`<label>${label}${select}</label>`;
}

/**
 * A number that counts once it is entered. Empty is NaN. What is typed shows only until then, or until it is left.
 * @param {{ value?: number, commit: (value: number) => void } & Loose} props
 */
export function NumberInput({ value, commit, ...attributes }) {
  const [draft, setDraft] = useState(/** @type {string | null} */ (null));
  useLayoutEffect(() => setDraft(null), [value]);
  function enter(/** @type {Edit} */ { currentTarget }) {
    commit(currentTarget.valueAsNumber);
    setDraft(null);
  }
  return html`
    <input type="number" step="any" value=${draft ?? (Number.isFinite(value) ? value : "")} ...${attributes}
      onInput=${(/** @type {Edit} */ event) => setDraft(event.currentTarget.value)} onChange=${enter}
      onBlur=${() => setDraft(null)} />`;
}

/** @param {{ label: string, names: string[], at: number[], commit: (at: number[]) => void }} props */
export function Coordinates({ label, names, at, commit }) {
  const all = names.map((_, index) => at[index] ?? Number.NaN);
  const inputs = names.map(
    (name, index) => html`
      <${NumberInput} aria-label=${`${label}: ${name}`} placeholder=${name} title=${name} value=${all[index]}
        commit=${(/** @type {number} */ value) => commit(all.with(index, value))} />`,
  );
  return html`<fieldset><legend>${label}</legend><div class="pair tight">${inputs}</div></fieldset>`;
}
export const BOX_NAMES = ["x", "y", "width", "height"];

/** @param {{ names: string[], state: Signal<string> } & Loose} props */
export function Tabs({ names, state, ...attributes }) {
  const tabs = names.map(
    (name) => html`
      <button role="tab" aria-selected=${state.value === name} onClick=${() => (state.value = name)}>${name}</button>`,
  );
  return html`<nav role="tablist" ...${attributes}>${tabs}</nav>`;
}

/** @param {{ rows: string[][] } & Loose} props each row is a term, its value and perhaps a style */
export function Terms({ rows, ...attributes }) {
  const entries = rows.map(([term, value, style]) => html`<dt>${term}</dt><dd class=${style}>${value}</dd>`);
  return html`<dl ...${attributes}>${entries}</dl>`;
}

/** @param {{ texts?: (string | undefined | null)[] }} props */
export const Warnings = ({ texts = [] }) => texts.map((text) => text && html`<p class="warning">${advice(text)}</p>`);

/**
 * It stays open, with the reason, for as long as `action` refuses its fields.
 * A `wary` one starts with the keyboard on its heading, where no key accepts it unread.
 * @param {{ title: string, accept?: string, decline?: string, wary?: boolean, size?: string,
 *   action?: (fields: Fields, form: HTMLFormElement) => unknown, children: Children }} props
 */
export function Dialog({ title, accept, decline = "Cancel", action, wary, size, children }) {
  const element = useRef(/** @type {HTMLDialogElement | null} */ (null));
  const [state, setState] = useState({ busy: false, refusal: "" });
  const [own] = useState(dialog.peek());
  useLayoutEffect(() => element.current?.showModal(), []);
  function forget() {
    if (dialog.peek() === own) dialog.value = null;
  }
  async function submit(/** @type {Edit<HTMLFormElement>} */ event) {
    event.preventDefault();
    const form = event.currentTarget;
    setState({ busy: true, refusal: "" });
    try {
      await action?.(fieldsIn(form), form);
      element.current?.close();
    } catch (error) {
      const { message } = /** @type {Error} */ (error);
      if (!element.current) notice.value = { text: `${title}:`, warnings: [message] };
      setState({ busy: false, refusal: message });
    }
  }
  return html`
    <dialog ref=${element} class=${size} aria-label=${title} onClose=${forget}>
      <form onSubmit=${submit} novalidate>
        <h2 tabindex=${wary ? -1 : undefined} autofocus=${wary}>${title}</h2>
        <div class="scrolling">${children}</div>
        <div role="alert"><${Warnings} texts=${[state.refusal]} /></div>
        <div class="buttons">
          ${accept && html`<button class="primary" disabled=${state.busy}>${state.busy ? "Working…" : accept}</button>`}
          <button type="button" onClick=${() => element.current?.close()}>${state.busy ? "Close" : decline}</button>
        </div>
      </form>
      <${Shield} />
    </dialog>`;
}

/** @param {{ title: string, name: string, rename: (name: string) => unknown, children?: Children }} props */
export const NameDialog = ({ title, name, rename, children }) => html`
  <${Dialog} title=${title} accept="Save" action=${(/** @type {Fields} */ fields) => rename(fields.name)}>
    <${Field} label="Name" name="name" maxlength="200" required defaultValue=${name} />${children}
  <//>`;

/**
 * Asks first, so that a repeated click cannot reach the next row.
 * @param {{ name: string, action: () => unknown }} props
 */
export function Remove({ name, action }) {
  const make = () => html`
    <${Dialog} title=${`Remove “${name}”?`} accept="Remove" action=${action} wary>
      <p class="quiet">It can be restored from the list below it.</p>
    <//>`;
  return html`<${Opens} make=${make} aria-label=${`Remove ${name}`} title="Remove">×<//>`;
}

/** @param {{ title: string, entries: { name: string, restore: () => unknown }[] }} props */
export function Restorable({ title, entries }) {
  if (!entries.length) return null;
  const rows = entries.map(
    ({ name, restore }) => html`
      <li><span>${name}</span><${Button} action=${restore} aria-label=${`Restore ${name}`}>Restore<//></li>`,
  );
  return html`<details><summary>${title} (${entries.length})</summary><ol class="rows">${rows}</ol></details>`;
}
