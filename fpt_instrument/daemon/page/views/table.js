// A table whose rows can be chosen, by pointer or by keyboard.
import { html } from "../vendor/preact.min.js";

/** @param {KeyboardEvent & Edit<HTMLElement>} event */
function onRowKey(event) {
  const row = event.currentTarget;
  const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
  if (next instanceof HTMLElement) next.focus();
  else if (["Enter", " "].includes(event.key)) row.click();
  else return;
  event.preventDefault();
}

/**
 * Tab reaches the first row, and the arrows the rest.
 * @param {{ head: string[], rows: { cells: Children[], style?: string, choose: () => void }[], footnote?: string }} props
 */
export function Table({ head, rows, footnote }) {
  const lines = rows.map(
    ({ cells, style, choose }, index) => html`
      <tr class=${style} tabindex=${index ? -1 : 0} onClick=${choose} onKeyDown=${onRowKey}>
        ${cells.map((cell) => html`<td>${cell}</td>`)}
      </tr>`,
  );
  return html`
    <table>
      <thead><tr>${head.map((text) => html`<th>${text}</th>`)}</tr></thead>
      <tbody>${lines}</tbody>
      ${footnote && html`<tfoot><tr><td colspan=${head.length}>${footnote}</td></tr></tfoot>`}
    </table>`;
}
