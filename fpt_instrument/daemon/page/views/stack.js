// The choice of a sample's materials.
import { choices } from "../store/session.js";
import { html } from "../vendor/preact.min.js";
import { Choice, Field, NumberField } from "./controls.js";

const TYPED = "several";
const SEE_THROUGH = ["SiO2", "Si3N4", "resist", "glass"];

/** In its short form, or null. @param {Fields} fields */
export function stackIn({ film, thickness, substrate = "Si", inlay, stack }) {
  if (film === TYPED) return stack;
  return film ? `${film}:${Number(thickness)}/${substrate}${inlay ? `+${inlay}` : ""}` : null;
}

/**
 * @param {{ none: string, bind: (name: string, initial?: string) => Loose }} props `bind` gives a field's attributes
 */
export function StackFields({ none, bind }) {
  const materials = (choices.value.value?.materials ?? []).map((name) => [name]);
  const inlays = materials.filter(([name]) => !SEE_THROUGH.includes(name));
  const film = bind("film");
  const films = html`<${Choice} label="Patterned film" options=${[["", none], ...materials, [TYPED, "several layers"]]}
    ...${film} />`;
  if (!film.value) return films;
  if (film.value === TYPED) {
    return html`${films}<${Field} label="Layers" placeholder="Si3N4:50/SiO2:300:patterned/Si+Cu" required
      ...${bind("stack")} />`;
  }
  return html`
    <div class="pair">${films}<${NumberField} label="Thickness (nm)" min="1" required ...${bind("thickness")} /></div>
    <div class="pair">
      <${Choice} label="Substrate" options=${materials} ...${bind("substrate", "Si")} />
      <${Choice} label="Inlaid with" options=${[["", "nothing"], ...inlays]} ...${bind("inlay")} />
    </div>`;
}

/** Ties fields by name to one object. @param {Fields} fields @param {(fields: Fields) => void} update */
export const binder =
  (fields, update) =>
  (/** @type {string} */ name, initial = "") => ({
    name,
    value: fields[name] ?? initial,
    onInput: (/** @type {Edit} */ event) => update({ ...fields, [name]: event.currentTarget.value }),
  });
