// Opening files into the list of datasets.
import { upload } from "../store/api.js";
import { showsBin } from "../store/datasets.js";
import { chosenId, notice } from "../store/session.js";
import { html, useState } from "../vendor/preact.min.js";
import { advice, nameOf } from "../words.js";
import { Choice, Dialog, Field, NumberField, Terms } from "./controls.js";

const UNITS = [["", "as stated"], ["nm"], ["um", "µm"], ["mm"], ["m"]];

export const ReadingFields = () => html`
  <p class="quiet">For another instrument's map that does not state these, or states them wrongly:</p>
  <div class="pair">
    <${NumberField} label="Pixel size (µm)" name="pixel_size_um" placeholder="as stated" />
    <${Field} label="Channel" name="channel" placeholder="the heights" />
  </div>
  <div class="pair">
    <${Choice} label="Height unit" name="height_unit" options=${UNITS} />
    <${Choice} label="Lateral unit" name="lateral_unit" options=${UNITS} />
  </div>`;

/** @param {Fields} fields */
export const readingIn = ({ pixel_size_um, channel, height_unit, lateral_unit }) => ({
  pixel_size_um,
  channel,
  height_unit,
  lateral_unit,
});

/** @param {HTMLFormElement} form */
export const filesIn = (form) => /** @type {File[]} */ (new FormData(form).getAll("files"));

/** @typedef {{ name: string, words: string, id?: string, wasThere?: boolean }} Outcome `id` if it has opened */

/** @param {File} file @param {Fields} fields @returns {Promise<Outcome>} */
const outcomeOf = (file, fields) =>
  upload("dataset", file, { ...readingIn(fields), once: true }).then(
    ({ id, name, was_there }) => {
      const words = was_there ? `Was open already, as ${nameOf({ name })}.` : "Opened.";
      return { name: file.name, words, id, wasThere: was_there };
    },
    ({ message }) => ({ name: file.name, words: advice(message) }),
  );

/** The same, however often it is chosen. @param {File} file */
const keyOf = ({ name, size, lastModified }) => `${size} ${lastModified} ${name}`;

/** Every file is tried, and has its own line. One that has opened is not tried again with other options. */
export function OpenDialog() {
  const [tried, setTried] = useState(/** @type {Record<string, Outcome>} */ ({}));
  async function copyIn(/** @type {Fields} */ fields, /** @type {HTMLFormElement} */ form) {
    const [files, now] = [filesIn(form), Object.fromEntries(Object.entries(tried).filter(([, { id }]) => id))];
    for (const file of files.filter((each) => !now[keyOf(each)])) {
      const outcome = await outcomeOf(file, fields);
      now[keyOf(file)] = outcome;
      setTried({ ...now });
      if (outcome.id && form.isConnected) [chosenId.value, showsBin.value] = [outcome.id, false];
    }
    const outcomes = files.map((file) => now[keyOf(file)]);
    const [refused, known] = [outcomes.filter(({ id }) => !id), outcomes.filter(({ wasThere }) => wasThere)];
    const lines = (/** @type {Outcome[]} */ some) => some.map(({ name, words }) => `${name}: ${words}`).join(" ");
    if (refused.length) {
      const count = files.length > 1 ? `${refused.length} of ${files.length} files did not open.` : "It did not open.";
      throw new Error(form.isConnected ? count : `${count} ${lines(refused)}`);
    }
    if (known.length) notice.value = { text: lines(known), topic: "opened" };
  }
  const refusedFirst = Object.values(tried).toSorted((one, other) => Number(!other.id) - Number(!one.id));
  return html`
    <${Dialog} title="Open files" accept="Open" action=${copyIn}>
      <${Field} label="Results, captures or other instruments' maps" name="files" type="file" multiple required />
      <${Terms} id="opened" rows=${refusedFirst.map(({ name, words, id }) => [name, words, id ? "" : "warning"])} />
      <${ReadingFields} />
    <//>`;
}
