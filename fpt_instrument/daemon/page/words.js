// Numbers and messages as the page words them.

/** The daemon's messages name the command line's options. These are the page's controls for the same things. */
const CONTROLS = /** @type {[RegExp, string][]} */ ([
  [/`fpt (?:acquire|run) --resume`|--resume/g, "“Resume” on its job"],
  [/([Rr]un|[Uu]se) `fpt focus`/g, "$1 the focus guide (under Live)"],
  [/([Rr]un|with) `fpt doctor`/g, "$1 “Check the devices” (under Live)"],
  [/([Rr]un) `fpt calibrate`/g, "$1 “Calibrate” (under Live)"],
  [/--stack/g, "“Patterned film” (under Details, Reprocess)"],
  [/--height-range/g, "height range (under Details, Reprocess)"],
  [/--nominal-step/g, "“Nominal step” (under Details, Reprocess)"],
  [/--level plane/g, "“Less a plane” (above the map)"],
  [/--ground or `ground_um`/g, "“Ground” (above the map)"],
  [/give --no-align/g, "untick “Align them”"],
  [/add --insist/g, "tick “Insist on this height and sign”"],
  [/see --json/g, "download “Measurements” (under Details)"],
  [/Give one, with --golden or `golden`/g, "Choose one, under “Golden die”"],
  [/--despike/g, "“Spikes”"],
  [/--roi/g, "The region"],
  [/--region/g, "“Region”"],
  [/--pixel-size/g, "“Pixel size”"],
  [/--height-unit/g, "“Height unit”"],
  [/--lateral-unit/g, "“Lateral unit”"],
  [/--channel/g, "“Channel”"],
  [/--no-mirror/g, "“May be mirrored”"],
  [/--max-turn/g, "“Greatest turn”"],
  [/--step-height/g, "“Step height”"],
  [/--at\b/g, "“Positions”"],
]);

/** Only for the daemon's own sentences: a user's names and notes stay as typed. @param {string} text */
export const advice = (text) => CONTROLS.reduce((said, [option, control]) => said.replace(option, control), text);

/** @param {number} value @param {number} digits */
export const signed = (value, digits) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);

/** @param {string} text */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {{ name: string }} dataset */
export const nameOf = ({ name }) => name.trim() || "Unnamed";

/** @param {string} id */
export const timeOfId = (id) => id.replace(/^(....)(..)(..)-(..)(..)(..).*/, "$1-$2-$3 $4:$5:$6");

/** Among others that may have its name. @param {{ id: string, name: string }} dataset */
export const nameAndTime = (dataset) => `${nameOf(dataset)}, ${timeOfId(dataset.id)}`;

/** @param {string} iso */
export const minuteOf = (iso) => iso.slice(0, 16).replace("T", " ");

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** The style of a verdict. @param {string} verdict */
export const toneOf = (verdict) => verdict.split(" ")[0];

/** @param {{ min?: number | null, max?: number | null }} limit */
export function limitWords({ min = null, max = null }) {
  if (min === null) return max === null ? "" : `≤ ${max}`;
  return max === null ? `≥ ${min}` : `${min} to ${max}`;
}

/** What a count of features is kept to, if anything. @param {Loose} request */
export function onlyWords({ kinds, min_size_um, max_size_um }) {
  const parts = [
    kinds?.join(" or "),
    min_size_um && `at least ${min_size_um} µm long`,
    max_size_um && `at most ${max_size_um} µm long`,
  ].filter(Boolean);
  return parts.length ? `only ${parts.join(", ")}` : "";
}

/** Why a whole map is not to be trusted. A fine grating is mostly edges, and sound. @param {Loose} summary @returns {string[]} */
export function doubtsOf({ doubts, warnings = [], reliable_share = 1, doubt_shares = {} }) {
  const [, onEdges = 0] = Object.entries(doubt_shares).find(([reason]) => reason.includes("edge")) ?? [];
  const few =
    reliable_share + onEdges < 0.5 ? [`Only ${Math.round(100 * reliable_share)} % of the map is reliable.`] : [];
  return [...few, ...(doubts ?? warnings)];
}
