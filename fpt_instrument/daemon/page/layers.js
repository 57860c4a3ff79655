// A result's images, fetched a region at a time, and their colours.
import { call } from "./api.js";
import { $, clamp, element } from "./dom.js";

const STOPS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const EDGE = 64, DOUBTED = [229, 57, 155], MOST_PIECES = 150;
const decode = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));

function shade(share) {
  const at = clamp(share, 0, 0.9999) * (STOPS.length - 1), low = STOPS[Math.floor(at)], high = STOPS[Math.floor(at) + 1];
  return low.map((value, channel) => value + (high[channel] - value) * (at % 1));
}
const COLOURS = Array.from({ length: 256 }, (_, index) => shade(index / 255));
const GREYS = Array.from({ length: 256 }, (_, index) => [index, index, index]);

export class Layer {
  constructor(dataset, name, levelling) {
    Object.assign(this, { dataset, name, levelling, pieces: new Map() });
    this.colours = name.startsWith("amplitude") ? GREYS : COLOURS;
    this.unit = { amplitude: "", phase: "rad" }[name.split(" ")[0]] ?? "nm";
  }

  async piece(roi, stride) {
    const key = `${roi}/${stride}`;
    if (!this.pieces.has(key)) {
      const map = await call(`/datasets/${this.dataset.id}/map`, { roi, stride, layer: this.name, levelling: this.levelling });
      const { height_nm_base64, doubt_base64, ...place } = map;
      if (this.pieces.size >= MOST_PIECES) this.pieces.delete(this.pieces.keys().next().value);
      this.pieces.set(key, { ...place, values: new Float32Array(decode(height_nm_base64).buffer), doubts: decode(doubt_base64) });
    }
    return this.pieces.get(key);
  }

  // The span of the reliable values, less the rarest.
  async range() {
    const { values, doubts } = await this.piece(null, Math.ceil(Math.max(...this.dataset.shape) / 400));
    const reliable = values.filter((_, index) => !doubts[index]), sorted = (reliable.length ? reliable : values.slice()).sort();
    const [low, high] = [0.0005, 0.9995].map((share) => +sorted[Math.floor(share * sorted.length)].toPrecision(3));
    return [low, high > low ? high : low + 1];
  }

  // From the finest piece that is to hand.
  valueAt(x, y) {
    const covers = ({ roi }) => x >= roi[0] && y >= roi[1] && x < roi[0] + roi[2] && y < roi[1] + roi[3];
    const [piece] = [...this.pieces.values()].filter(covers).sort((one, other) => one.stride - other.stride);
    const index = piece && Math.floor((y - piece.roi[1]) / piece.stride) * piece.columns + Math.floor((x - piece.roi[0]) / piece.stride);
    return piece && { value: piece.values[index], doubted: piece.doubts[index] > 0 };
  }

  paint(piece) {
    const low = $("low").valueAsNumber, span = $("high").valueAsNumber - low, marking = $("mark").checked;
    const image = new ImageData(piece.columns, piece.rows);
    piece.values.forEach((value, index) => {
      let colour = this.colours[clamp(Math.round((255 * (value - low)) / span) || 0, 0, 255)];
      if (marking && piece.doubts[index]) colour = piece.doubts[index] & EDGE ? colour.map((each) => 0.6 * each + 102) : DOUBTED;
      image.data.set(colour, 4 * index);
      image.data[4 * index + 3] = 255;
    });
    return image;
  }

  context(piece) {
    const context = element("canvas", { width: piece.columns, height: piece.rows }).getContext("2d");
    context.putImageData(this.paint(piece), 0, 0);
    return context;
  }

  drawScale() {
    const pixels = new Uint8ClampedArray(this.colours.toReversed().flatMap((colour) => [...colour, 255]));
    $("scale").getContext("2d").putImageData(new ImageData(pixels, 1, 256), 0, 0);
    $("unit").textContent = this.unit;
  }
}
