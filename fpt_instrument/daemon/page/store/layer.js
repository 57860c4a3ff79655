// One image of a result, fetched a region at a time.
import { call } from "./api.js";

const MOST_PIECES = 150;
const OVERVIEW_PX = 400;
const RARE_SHARE = 0.0005;
export const EDGE = 64;

/** @param {string} base64 */
const decode = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));

export class Layer {
  /** @param {{ id: string, shape: number[], name: string, levelling: object }} subject */
  constructor(subject) {
    this.subject = subject;
    this.unit = { amplitude: "", material: "", phase: "rad" }[subject.name.split(" ")[0]] ?? "nm";
    /** @type {Map<string, Piece>} */
    this.pieces = new Map();
  }

  /** @param {number[] | null} roi @param {number} stride @returns {Promise<Piece>} */
  async piece(roi, stride) {
    const key = `${roi}/${stride}`;
    const known = this.pieces.get(key);
    if (known) return known;
    const { id, name, levelling } = this.subject;
    const map = await call(`/datasets/${id}/map`, { roi, stride, layer: name, levelling });
    const { height_nm_base64, doubt_base64, ...place } = map;
    const piece = { ...place, values: new Float32Array(decode(height_nm_base64).buffer), doubts: decode(doubt_base64) };
    if (this.pieces.size >= MOST_PIECES) this.pieces.delete([...this.pieces.keys()][0]);
    this.pieces.set(key, piece);
    return piece;
  }

  /** The span of the reliable values less the rarest, and every bit of doubt that the map has. */
  async overview() {
    const piece = await this.piece(null, Math.ceil(Math.max(...this.subject.shape) / OVERVIEW_PX));
    const sorted = reliableValues(piece).sort();
    const at = (/** @type {number} */ share) => Number((sorted[Math.floor(share * sorted.length)] ?? 0).toPrecision(3));
    const [low, high] = [RARE_SHARE, 1 - RARE_SHARE].map(at);
    return { range: [low, high > low ? high : low + 1], doubts: piece.doubts.reduce((all, bits) => all | bits, 0) };
  }

  /** From the finest piece that is to hand. @param {number} x @param {number} y in pixels */
  valueAt(x, y) {
    const covering = [...this.pieces.values()].filter(
      ({ roi }) => x >= roi[0] && y >= roi[1] && x < roi[0] + roi[2] && y < roi[1] + roi[3],
    );
    const [piece] = covering.sort((one, other) => one.stride - other.stride);
    if (!piece) return null;
    const [column, row] = [x, y].map((at, axis) => Math.floor((at - piece.roi[axis]) / piece.stride));
    const index = row * piece.columns + column;
    return { value: piece.values[index], doubt: piece.doubts[index] };
  }
}

/** All that were measured, if none is reliable. @param {Piece} piece */
export function reliableValues({ values, doubts }) {
  const reliable = values.filter((value, index) => !doubts[index] && Number.isFinite(value));
  return reliable.length ? reliable : values.filter(Number.isFinite);
}
