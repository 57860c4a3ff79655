/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The greatest 1, 2 or 5 times a power of ten. @param {number} most */
export function roundBelow(most) {
  const decade = 10 ** Math.floor(Math.log10(most));
  const step = [5, 2].find((each) => each * decade <= most) ?? 1;
  return Number((step * decade).toPrecision(1));
}

/** Null for a field that was left empty. @param {string | undefined} text */
export const numberIn = (text) => (text ? Number(text) : null);

/** The box that has these two corners. @param {number[]} first @param {number[]} second */
export function boxBetween([x0, y0], [x1, y1]) {
  return [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];
}
