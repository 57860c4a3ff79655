// The choice of a sample's materials: one patterned layer on a substrate.
import { element } from "./dom.js";

const FILMS = ["SiO2", "Si3N4", "resist", "poly-Si", "Al", "Cu", "Au", "Cr", "W"];
const SUBSTRATES = ["Si", "glass", "Al", "Cu", "Au", "Cr", "W"];

// Fills `parent` with the fields, and returns a function that gives the stack in its short form, or null.
export function stackFields(parent, none) {
  const film = element("select", {}, new Option(none, ""), ...FILMS.map((name) => new Option(name)));
  const thickness = element("input", { type: "number", min: 1, max: 5000, step: "any", required: true });
  const substrate = element("select", {}, ...SUBSTRATES.map((name) => new Option(name)));
  film.onchange = () => (thickness.disabled = substrate.disabled = !film.value);
  film.onchange();
  const labels = { "Patterned film": film, "Thickness (nm)": thickness, Substrate: substrate };
  parent.append(...Object.entries(labels).map(([text, field]) => element("label", {}, text, Object.assign(field, { ariaLabel: text }))));
  return () => (film.value ? `${film.value}:${thickness.value}/${substrate.value}` : null);
}
