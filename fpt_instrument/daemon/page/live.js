// The live picture, the LED array, the region and the focus guide.
import { call } from "./api.js";
import { $, alertWith, blank, clamp, drawScaleBar, element, fit, onDrag, pause, recall, remember, signed, svg } from "./dom.js";

const SMALLEST_REGION_PX = 32;
const state = { led: 0, colour: 0, roi: null, frame: null, image: null, box: null, paused: false, guiding: false, profile: null, ...recall("live", {}) };

export const framing = () => ({ roi: state.roi, exposure_ms: $("exposure").valueAsNumber || null });

export function showBench(status) {
  state.profile = status.profile;
  const reach = Math.max(status.profile.optics.objective_na, ...status.led_directions_na.map((na) => Math.hypot(...na)));
  const circle = (attributes) => svg("circle", attributes);
  const radius = Math.min(10, 52 / Math.sqrt(status.led_directions_na.length));
  const leds = status.led_directions_na.map(([x, y], led) => {
    const node = circle({ class: "led", cx: (100 * x) / reach, cy: (100 * y) / reach, r: radius, role: "button", tabindex: 0, "aria-label": `LED ${led}` });
    node.onclick = () => choose({ led });
    node.onkeydown = (event) => ["Enter", " "].includes(event.key) && choose({ led });
    return node;
  });
  $("leds").replaceChildren(circle({ class: "rule", r: (100 * status.profile.optics.objective_na) / reach }), ...leds);
  $("colours").replaceChildren(...status.profile.colours.map((each, colour) => element("button", { onclick: () => choose({ colour }) }, `${each.wavelength_nm} nm`)));
  choose(state.led < leds.length && state.colour < status.profile.colours.length ? {} : { led: 0, colour: 0 });
}

function choose(change) {
  Object.assign(state, change);
  remember("live", { led: state.led, colour: state.colour, roi: state.roi });
  $("leds").querySelectorAll(".led").forEach((node, led) => node.setAttribute("aria-pressed", led === state.led));
  [...$("colours").children].forEach((node, colour) => node.setAttribute("aria-pressed", colour === state.colour));
  $("leds").style.color = { red: "#ff5a4d", green: "#43e07f", blue: "#5b8dff" }[state.profile.colours[state.colour].channel];
  $("whole-field").disabled = !state.roi;
}

export function drawLive() {
  if (!state.image || $("view-live").hidden) return;
  const context = blank($("live")), { roi } = state.frame, view = fit($("live"), roi);
  context.drawImage(state.image, ...view.toCanvas(roi[0], roi[1]), roi[2] * view.scale, roi[3] * view.scale);
  drawScaleBar(context, $("live"), state.profile.camera.pixel_size_um / state.profile.optics.magnification / view.scale);
  if (state.box) {
    Object.assign(context, { strokeStyle: "#3fb6d3", lineWidth: 2 });
    context.strokeRect(...view.toCanvas(state.box[0], state.box[1]), state.box[2] * view.scale, state.box[3] * view.scale);
  }
}

async function showFrame() {
  const led = state.led, frame = await call("/live", { ...framing(), led, colour: state.colour });
  const image = element("img", { src: `data:image/png;base64,${frame.png_base64}` });
  await image.decode();
  Object.assign(state, { frame, image });
  drawLive();
  const context = $("histogram").getContext("2d"), tallest = Math.log1p(Math.max(...frame.histogram));
  context.clearRect(0, 0, 512, 128);
  frame.histogram.forEach((count, bin) => {
    context.fillStyle = bin === 63 ? "#ff7b72" : "#3fb6d3";
    context.fillRect(8 * bin, 128, 7, (-120 * Math.log1p(count)) / tallest);
  });
  $("clipping").hidden = frame.clipped_share < 1e-4;
  $("clipping").textContent = `${(100 * frame.clipped_share).toFixed(2)} % of the pixels are clipped. Shorten the exposure.`;
  const exposure = frame.exposure_ms ? ` · ${+frame.exposure_ms.toPrecision(3)} ms` : "";
  $("live-caption").textContent = `LED ${led} · ${frame.roi[2]} × ${frame.roi[3]} px at ${frame.roi[0]}, ${frame.roi[1]}${exposure}`;
}

async function showFocus() {
  const reading = await call("/focus", framing()), [x, y] = reading.tilt_mrad;
  if (!state.guiding) return;
  $("focus-advice").textContent = reading.advice;
  const defocus = reading.locked ? `Defocus ${reading.defocus_um.map((z) => signed(z, 1)).join(", ")} µm · ` : "";
  $("focus-detail").textContent = `${defocus}Tilt ${signed(x, 1)}, ${signed(y, 1)} mrad`;
  $("focus-mark").setAttribute("visibility", reading.locked ? "visible" : "hidden");
  $("focus-mark").setAttribute("transform", `translate(0 ${60 + 55 * Math.tanh((reading.move_um ?? 0) / 12)})`);
  const squeeze = (50 * Math.tanh(Math.hypot(x, y) / 5)) / (Math.hypot(x, y) || 1);
  $("tilt-mark").setAttribute("visibility", "visible");
  $("tilt-mark").setAttribute("transform", `translate(${x * squeeze} ${y * squeeze})`);
}

function clearFocus() {
  $("focus-advice").textContent = state.guiding ? "No reading." : "The guide is off.";
  $("focus-detail").textContent = "";
  for (const mark of ["focus-mark", "tilt-mark"]) $(mark).setAttribute("visibility", "hidden");
}

export function guide(on) {
  state.guiding = on;
  clearFocus();
  $("focus").setAttribute("aria-pressed", on);
  $("focus").textContent = on ? "Stop guide" : "Start guide";
}

// Runs only while someone is looking, and the devices are free.
export async function keepLive(devicesFree) {
  for (;;) {
    try {
      if (devicesFree() && !document.hidden && !$("view-live").hidden) {
        if (!state.paused) await showFrame();
        if (state.guiding) await showFocus();
      } else {
        clearFocus();
      }
      await pause(120);
    } catch (error) {
      clearFocus();
      if (!error.status) $("live-caption").textContent = "Not live: this is the last picture.";
      if (error.status === 422) alertWith(error.message);
      await pause(1000);
    }
  }
}

onDrag($("live"), (press) => {
  if (!state.frame) return null;
  const [left, top, width, height] = state.frame.roi, view = fit($("live"), state.frame.roi);
  const point = (event) => view.fromEvent(event).map((value, axis) => Math.round(axis ? clamp(value, top, top + height) : clamp(value, left, left + width)));
  const [x0, y0] = point(press);
  return (event, last) => {
    const [x1, y1] = point(event), box = [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];
    state.box = last ? null : box;
    if (last && Math.min(box[2], box[3]) >= SMALLEST_REGION_PX) choose({ roi: box });
    drawLive();
  };
});
$("whole-field").onclick = () => choose({ roi: null });
$("focus").onclick = () => guide(!state.guiding);
$("pause").onclick = () => {
  state.paused = !state.paused;
  $("pause").textContent = state.paused ? "Run" : "Pause";
};
