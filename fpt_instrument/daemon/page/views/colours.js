// The colours of values and of marks. No scale holds a mark's colour.
import { clamp } from "../numbers.js";
import { EDGE } from "../store/layer.js";

const VIRIDIS = [
  [68, 1, 84],
  [59, 82, 139],
  [33, 145, 140],
  [94, 201, 98],
  [253, 231, 37],
];
const GREYS = [
  [0, 0, 0],
  [255, 255, 255],
];
export const MATERIALS = [
  [70, 110, 160],
  [222, 184, 135],
  [120, 200, 160],
  [230, 230, 120],
  [200, 200, 210],
];
export const UNRELIABLE = [229, 57, 155];
export const ON_EDGE = [255, 140, 60];
const EDGE_SHARE = 0.55;

/** @param {number[]} colour */
export const css = (colour) => `rgb(${colour.join(" ")})`;

/** @param {string} layerName */
export const stopsOf = (layerName) => (layerName.startsWith("amplitude") ? GREYS : VIRIDIS);

/** @param {number[]} from @param {number[]} to @param {number} share */
const mixed = (from, to, share) => from.map((value, channel) => value + (to[channel] - value) * share);

/** @param {number[][]} stops */
function palette(stops) {
  return Array.from({ length: 256 }, (_, index) => {
    const at = (index / 256) * (stops.length - 1);
    return mixed(stops[Math.floor(at)], stops[Math.floor(at) + 1], at % 1);
  });
}

/** @param {Piece} piece @param {string} layerName @param {number[]} range @param {boolean} marking */
export function painted(piece, layerName, [low, high], marking) {
  const isMaterial = layerName === "material";
  const colours = isMaterial ? MATERIALS : palette(stopsOf(layerName));
  const image = new ImageData(piece.columns, piece.rows);
  piece.values.forEach((value, index) => {
    const step = isMaterial ? value : Math.round((255 * (value - low)) / (high - low));
    const doubt = marking ? piece.doubts[index] : 0;
    let colour = colours[clamp(step || 0, 0, colours.length - 1)];
    if (doubt & ~EDGE || Number.isNaN(value)) colour = UNRELIABLE;
    else if (doubt) colour = mixed(colour, ON_EDGE, EDGE_SHARE);
    image.data.set(colour, 4 * index);
    image.data[4 * index + 3] = 255;
  });
  return image;
}
