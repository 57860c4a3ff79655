// The tables of features and of defects.
import { html, useMemo } from "../vendor/preact.min.js";
import { signed } from "../words.js";
import { Table } from "./table.js";
import { zoomTo } from "./viewer.js";

const MOST_ROWS = 3000;
const HEAD = [
  "No.",
  "Kind",
  "Height (nm, 95 %)",
  "Width × length (µm)",
  "Remarks",
  "x, y (µm)",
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
function cellsOfFeature(feature, region) {
  /** A size of only the part in view is a lower bound. */
  const size = (/** @type {string} */ key, /** @type {number} */ digits) =>
    (feature.cut_sizes.includes(key) ? "≥ " : "") + feature[key].toFixed(digits);
  const whole = (/** @type {string} */ key, /** @type {(value: number) => string} */ word) =>
    feature[key] === null || feature.cut_sizes.includes(key) ? "" : word(feature[key]);
  return [
    feature.number,
    feature.kind,
    `${signed(feature.height_nm, 1)} ± ${feature.expanded_uncertainty_nm.toFixed(1)}${feature.reliable ? "" : " ?"}`,
    `${size("width_um", 2)} × ${size("length_um", 2)} ± ${feature.size_uncertainty_um.toFixed(2)}`,
    remarksOn(feature, region),
    `${feature.x_um.toFixed(1)}, ${feature.y_um.toFixed(1)}`,
    whole("dishing_nm", (nm) => `${signed(nm, 1)} ± ${feature.dishing_uncertainty_nm.toFixed(1)}`),
    whole("sidewall_deg", (degrees) => degrees.toFixed(1)),
    size("area_um2", 1),
    size("volume_um3", 2),
    whole("aspect_ratio", (ratio) => ratio.toFixed(2)),
  ];
}

const DEFECT_HEAD = ["No.", "Departure (nm)", "x, y (µm)", "Width × length (µm)", "Area (µm²)", "Remarks"];

/** @param {Loose} defect */
const cellsOfDefect = (defect) => [
  defect.number,
  signed(defect.departure_nm, 1),
  `${defect.x_um.toFixed(1)}, ${defect.y_um.toFixed(1)}`,
  `${defect.width_um.toFixed(2)} × ${defect.length_um.toFixed(2)}`,
  defect.area_um2.toFixed(1),
  [!defect.reliable && "doubtful: its pixels are marked", defect.on_wall && "along a wall"].filter(Boolean).join("; "),
];

/** @param {{ found: Loose, region?: number[] }} props an answer with features, or with defects */
export function FoundTable({ found, region }) {
  return useMemo(() => {
    /** @type {Loose[]} */
    const listed = found.features ?? found.defects;
    const rows = listed.slice(0, MOST_ROWS).map((each) => ({
      cells: found.features ? cellsOfFeature(each, region) : cellsOfDefect(each),
      style: each.reliable && !found.doubtful ? "" : "doubted",
      choose: () => zoomTo(each.box_um),
    }));
    return html`<${Table} head=${found.features ? HEAD : DEFECT_HEAD} rows=${rows}
      footnote=${listed.length > MOST_ROWS ? "The rest are in the CSV file." : ""} />`;
  }, [found]);
}
