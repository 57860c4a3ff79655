// The camera's picture, and the region that is chosen on it.
import { boxBetween, clamp, roundBelow } from "../numbers.js";
import { status } from "../store/daemon.js";
import { failure, paused, picture, roi, whyNotLive, whyTooSmall } from "../store/live.js";
import { problem } from "../store/session.js";
import { html, useState } from "../vendor/preact.min.js";
import { BOX_NAMES, Coordinates, Warnings } from "./controls.js";

const LEAST_DRAG_PX = 4;

/** @param {{ frame: LiveFrame }} props its units are the sensor's pixels */
function Frame({ frame }) {
  const [corners, setCorners] = useState(/** @type {number[][] | null} */ (null));
  const [left, top, width, height] = frame.roi;
  function pointOf(/** @type {PointerEvent & Edit<SVGSVGElement>} */ event) {
    const toPicture = event.currentTarget.getScreenCTM()?.inverse();
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toPicture);
    return [clamp(x, left, left + width), clamp(y, top, top + height)].map(Math.round);
  }
  function press(/** @type {PointerEvent & Edit<SVGSVGElement>} */ event) {
    event.currentTarget.setPointerCapture(event.pointerId);
    setCorners([pointOf(event), pointOf(event)]);
  }
  function move(/** @type {PointerEvent & Edit<SVGSVGElement>} */ event) {
    if (corners) setCorners([corners[0], pointOf(event)]);
  }
  function release(/** @type {PointerEvent & Edit<SVGSVGElement>} */ event) {
    const box = corners && boxBetween(corners[0], pointOf(event));
    if (box && Math.max(box[2], box[3]) >= LEAST_DRAG_PX) {
      problem.value = whyTooSmall(box);
      if (!problem.value) roi.value = box;
    }
    setCorners(null);
  }
  const box = corners && boxBetween(corners[0], corners[1]);
  const profile = status.value?.profile;
  const pixelUm = profile ? profile.camera.pixel_size_um / profile.optics.magnification : 1;
  const barUm = roundBelow((width * pixelUm) / 4);
  const unit = Math.max(width, height) / 40;
  const [barEnd, barTop] = [left + width - unit, top + height - unit];
  return html`
    <svg id="live" viewBox=${frame.roi.join(" ")} role="img" aria-label="The camera's picture"
      onPointerDown=${press} onPointerMove=${move} onPointerUp=${release}>
      <image href=${`data:image/png;base64,${frame.png_base64}`} x=${left} y=${top} width=${width} height=${height}
        preserveAspectRatio="none" />
      <path class="bar" d=${`M${barEnd} ${barTop}h${-barUm / pixelUm}`} />
      <text x=${barEnd} y=${barTop - unit / 2} font-size=${unit} stroke-width=${unit / 5}>${barUm} µm</text>
      ${box && html`<rect x=${box[0]} y=${box[1]} width=${box[2]} height=${box[3]} />`}
    </svg>`;
}

function Region() {
  const shown = roi.value ?? picture.value?.frame.roi ?? [];
  function enter(/** @type {number[]} */ box) {
    roi.value = box.map((value, index) => Math.round(Number.isFinite(value) ? value : (shown[index] ?? 0)));
  }
  return html`
    <div class="toolbar">
      <${Coordinates} label="Region (pixels)" names=${BOX_NAMES} at=${shown} commit=${enter} />
      <button disabled=${!roi.value} onClick=${() => (roi.value = null)}>Whole field</button>
    </div>`;
}

function caption() {
  if (!picture.value) return "";
  const { roi, exposure_ms } = picture.value.frame;
  const exposure = exposure_ms ? ` · ${Number(exposure_ms.toPrecision(3))} ms` : "";
  return `LED ${picture.value.led} · ${roi[2]} × ${roi[3]} px${exposure}`;
}

export const LivePicture = () => html`
  <div class="stage">
    <div class="toolbar">
      <button onClick=${() => (paused.value = !paused.value)}>${paused.value ? "Run" : "Pause"}</button>
      <span class="quiet">Drag to choose the region to capture.</span>
      <span id="live-caption" class="quiet last">${caption()}</span>
    </div>
    <div class="viewport ${whyNotLive.value && "stale"}">
      ${picture.value && html`<${Frame} frame=${picture.value.frame} />`}
      ${whyNotLive.value && html`<p id="not-live" class="veil" role="status">Not live: ${whyNotLive.value}.</p>`}
    </div>
    <div id="live-problems">
      <${Warnings} texts=${[status.value?.device_problem ?? (failure.value?.status ? failure.value.message : null), whyTooSmall(roi.value), status.value?.calibration_notice]} />
    </div>
    <${Region} />
  </div>`;
