// The table of features.
import { html, useMemo } from "../vendor/preact.min.js";
import { signed } from "../words.js";
import { Table } from "./table.js";
import { zoomTo } from "./viewer.js";

const MOST_ROWS = 3000;
const HEAD = [
  "No.",
  "Kind",
  "Height (nm, 95 %)",
  "Remarks",
  "x, y (µm)",
  "Width × length (µm)",
  "Dishing (nm)",
  "Wall (°)",
  "Area (µm²)",
  "Volume (µm³)",
  "Aspect",
];

/** @param {number[]} box @param {number[]} region */
const isWithin = (box, region) =>
  [0, 1].every((axis) => box[axis] >= region[axis] && box[axis] + box[axis + 2] <= region[axis] + region[axis + 2]);

/** @param {Loose} feature @param {number[] | undefined} region */
function remarksOn({ doubt, cut_by_border, parent, box_um }, region) {
  const isPartlyOutside = region && !cut_by_border && !isWithin(box_um, region);
  const remarks = [
    doubt && `doubtful: ${doubt}`,
    cut_by_border && "cut by the border",
    isPartlyOutside && "runs out of the region; measured whole",
    parent && `on no. ${parent}`,
  ];
  return remarks.filter(Boolean).join("; ");
}

/** @param {Loose} feature @param {number[] | undefined} region */
function rowOf(feature, region) {
  /** A size of only the part in view is a lower bound. */
  const size = (/** @type {string} */ key, /** @type {number} */ digits) =>
    (feature.cut_sizes.includes(key) ? "≥ " : "") + feature[key].toFixed(digits);
  const whole = (/** @type {string} */ key, /** @type {(value: number) => string} */ word) =>
    feature[key] === null || feature.cut_sizes.includes(key) ? "" : word(feature[key]);
  const cells = [
    feature.number,
    feature.kind,
    `${signed(feature.height_nm, 1)} ± ${feature.expanded_uncertainty_nm.toFixed(1)}`,
    remarksOn(feature, region),
    `${feature.x_um.toFixed(1)}, ${feature.y_um.toFixed(1)}`,
    `${size("width_um", 2)} × ${size("length_um", 2)}`,
    whole("dishing_nm", (nm) => `${signed(nm, 1)} ± ${feature.dishing_uncertainty_nm.toFixed(1)}`),
    whole("sidewall_deg", (degrees) => degrees.toFixed(1)),
    size("area_um2", 1),
    size("volume_um3", 2),
    whole("aspect_ratio", (ratio) => ratio.toFixed(2)),
  ];
  return { cells, style: feature.reliable ? "" : "doubted", choose: () => zoomTo(feature.box_um) };
}

/** @param {{ features: Loose[], region?: number[] }} props */
export function FeatureTable({ features, region }) {
  return useMemo(() => {
    const rows = features.slice(0, MOST_ROWS).map((each) => rowOf(each, region));
    return html`<${Table} head=${HEAD} rows=${rows}
      footnote=${features.length > MOST_ROWS ? "The rest are in the CSV file." : ""} />`;
  }, [features]);
}
