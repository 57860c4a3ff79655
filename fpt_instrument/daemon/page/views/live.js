// The Live view: light, exposure and focus.
import { call } from "../store/api.js";
import { status } from "../store/daemon.js";
import { colour, exposure, focus, guiding, led, lighting, picture, whyNotLive } from "../store/live.js";
import { dialog } from "../store/session.js";
import { html } from "../vendor/preact.min.js";
import { signed } from "../words.js";
import { CaptureForm } from "./capture.js";
import { Button, Dialog, NumberField, Terms, Warnings } from "./controls.js";
import { LivePicture } from "./picture.js";

const NOTABLY_CLIPPED = 1e-4;

function Leds() {
  if (!status.value) return null;
  const { profile, led_directions_na: directions } = status.value;
  const scale = 100 / Math.max(profile.optics.objective_na, ...directions.map((na) => Math.hypot(...na)));
  const radius = Math.min(10, 52 / Math.sqrt(directions.length));
  const leds = directions.map(([x, y], index) => {
    const choose = () => (led.value = index);
    return html`
      <circle class="led" cx=${x * scale} cy=${y * scale} r=${radius} role="button" tabindex="0"
        aria-label=${`LED ${index}`} aria-pressed=${index === lighting.value.led} onClick=${choose}
        onKeyDown=${(/** @type {KeyboardEvent} */ { key }) => ["Enter", " "].includes(key) && choose()} />`;
  });
  const colours = profile.colours.map(
    ({ wavelength_nm }, index) => html`
      <button aria-pressed=${index === lighting.value.colour}
        onClick=${() => (colour.value = index)}>${wavelength_nm} nm</button>`,
  );
  return html`
    <svg id="leds" class=${profile.colours[lighting.value.colour].channel} viewBox="-115 -115 230 230" role="group"
      aria-label="LED array">
      <circle class="rule" r=${profile.optics.objective_na * scale} />${leds}
    </svg>
    <div class="pair">${colours}</div>`;
}

function Histogram() {
  const { histogram = [], clipped_share = 0 } = (!whyNotLive.value && picture.value?.frame) || {};
  const tallest = Math.log1p(Math.max(...histogram));
  const bars = histogram.map((count, bin) => {
    const height = (12 * Math.log1p(count)) / tallest;
    return html`<rect class=${bin === 63 ? "full" : ""} x=${bin} y=${12 - height} width="0.85" height=${height} />`;
  });
  const clipping = `${(100 * clipped_share).toFixed(2)} % of the pixels are clipped. Shorten the exposure.`;
  return html`
    <svg id="histogram" viewBox="0 0 64 12" role="img" aria-label="Histogram">${bars}</svg>
    <${Warnings} texts=${[clipped_share >= NOTABLY_CLIPPED && clipping]} />`;
}

function Focus() {
  const reading = focus.value;
  const [x, y] = reading?.tilt_mrad ?? [0, 0];
  const squeeze = (50 * Math.tanh(Math.hypot(x, y) / 5)) / (Math.hypot(x, y) || 1);
  const height = 60 + 55 * Math.tanh((reading?.move_um ?? 0) / 12);
  const defocus = reading?.locked ? `Defocus ${reading.defocus_um?.map((z) => signed(z, 1)).join(", ")} µm. ` : "";
  return html`
    <div class="gauges">
      <svg viewBox="0 0 60 120" aria-hidden="true">
        <path class="rule" d="M30 5v110M22 5h16M22 115h16" /><path class="target" d="M12 60h36" />
        ${reading?.locked && html`<path class="mark" d=${`M18 ${height}h24`} />`}
      </svg>
      <svg viewBox="-60 -60 120 120" aria-hidden="true">
        <circle class="rule" r="54" /><path class="rule" d="M-54 0h108M0-54v108" /><circle class="target" r="11" />
        ${reading && html`<circle class="mark" r="4" cx=${x * squeeze} cy=${y * squeeze} />`}
      </svg>
      <button aria-pressed=${guiding.value} onClick=${() => (guiding.value = !guiding.value)}>
        ${guiding.value ? "Stop guide" : "Start guide"}
      </button>
    </div>
    <p id="focus-advice" class="reading">${reading?.advice ?? (guiding.value ? "No reading." : "The guide is off.")}</p>
    ${reading && html`<p class="quiet">${defocus}Tilt ${signed(x, 1)}, ${signed(y, 1)} mrad.</p>`}`;
}

async function checkDevices() {
  /** @type {Schemas["Check"][]} */
  const checks = await call("/doctor", {});
  const rows = checks.map(({ name, passed, detail }) => [name, detail, passed ? "pass" : "fail"]);
  dialog.value = html`<${Dialog} title="The devices" decline="Close" size="wide" wary><${Terms} rows=${rows} /><//>`;
}

const Exposure = () => html`
  <${NumberField} label="Time (ms)" placeholder="automatic" value=${exposure.value}
    onInput=${(/** @type {Edit} */ event) => (exposure.value = event.currentTarget.value)} />`;

export const Live = () => html`
  <main id="view-live">
    <aside>
      <section><h2>Illumination</h2><${Leds} /></section>
      <section><h2>Exposure</h2><${Histogram} /><${Exposure} /></section>
      <section><h2>Focus and tilt</h2><${Focus} /></section>
      <section><${Button} action=${checkDevices}>Check the devices<//></section>
    </aside>
    <${LivePicture} />
    <aside class="column"><${CaptureForm} /></aside>
  </main>`;
