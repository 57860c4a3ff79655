// Jogging the stage, and teaching the wafer's marks.
import { call } from "../store/api.js";
import { status } from "../store/daemon.js";
import { holdsDevices } from "../store/jobs.js";
import { drive, hasMotor, marks, moving, stage, stepMm } from "../store/wafer.js";
import { html } from "../vendor/preact.min.js";
import { Button, Choice, Coordinates } from "./controls.js";

const STEPS = [0.001, 0.01, 0.1, 1, 10].map((mm) => [String(mm), mm < 1 ? `${1000 * mm} µm` : `${mm} mm`]);
const MOST_Z_STEP_MM = 0.1; // a step that was chosen for x must not be a leap at the objective

const isStuck = () => moving.value || holdsDevices.value || !stage.value?.position_mm;

/** @param {number[]} place */
const placeWords = (place) =>
  place.map((mm, axis) => `${"xyz"[axis]}\u00a0${(Math.round(1000 * mm) / 1000).toFixed(3)}`).join(", ");

function Jog() {
  const rows = ["x", "y", "z"].map((name, axis) => {
    const buttons = [-1, 1].map((sign) => {
      const step = name === "z" && sign > 0 ? Math.min(Number(stepMm.value), MOST_Z_STEP_MM) : Number(stepMm.value);
      const words = name === "z" ? (sign > 0 ? "Nearer" : "Further") : `${name} ${sign > 0 ? "+" : "−"}`;
      const by_mm = [0, 0, 0].with(axis, sign * step);
      return html`<${Button} disabled=${isStuck()} title=${`${step} mm`} action=${() => drive({ by_mm })}>${words}<//>`;
    });
    return html`<div class="pair">${buttons}</div>`;
  });
  return html`<div class="jog">${rows}</div>`;
}

export function StagePanel() {
  if (!hasMotor.value)
    return html`<section><h2>Stage</h2><p class="quiet">It is moved by hand. A run says where to.</p></section>`;
  const place = stage.value?.position_mm;
  const usualMm = status.value?.profile.stage?.focus_mm;
  const unknown = holdsDevices.value ? "A job is using it." : stage.value ? "Not known: home it." : "Not read yet.";
  return html`
    <section>
      <h2>Stage</h2>
      <p id="stage-position" class="reading">${moving.value ? "Moving…" : place ? `${placeWords(place)} mm` : unknown}</p>
      <${Choice} label="Step" options=${STEPS} value=${stepMm.value}
        onChange=${(/** @type {Edit} */ event) => (stepMm.value = event.currentTarget.value)} />
      <${Jog} />
      <div class="buttons">
        <${Button} disabled=${moving.value || holdsDevices.value} action=${() => drive({ home: true })}>Home<//>
        <${Button} disabled=${isStuck()} action=${() => drive({ focus: true })}>Focus<//>
        ${
          typeof usualMm === "number" &&
          html`<${Button} disabled=${isStuck()} action=${() => drive({ z_mm: usualMm })}>Usual height<//>`
        }
        <${Button} class="stop" action=${() => call("/stage/stop", {})}>Stop<//>
      </div>
    </section>`;
}

export function Marks() {
  const entries = marks.value.map((mark, index) => {
    const name = `Mark ${index + 1}`;
    const put = (/** @type {Loose} */ changed) => (marks.value = marks.value.with(index, changed));
    async function teach() {
      const place = (await drive({}))?.position_mm;
      if (place) put({ wafer_mm: mark.wafer_mm, stage_mm: place.slice(0, 2), focus_mm: place[2] });
    }
    const byHand = html`
      <${Coordinates} label=${`${name}, on the stage (mm)`} names=${["x", "y"]} at=${mark.stage_mm ?? []}
        commit=${(/** @type {number[]} */ at) => put({ ...mark, stage_mm: at.some(Number.isFinite) ? at : undefined })} />`;
    const taught = html`
      <p class="quiet">${mark.stage_mm ? `Taught at ${placeWords(mark.stage_mm)} mm` : "Not taught."}</p>
      <div class="buttons">
        <${Button} disabled=${isStuck()} aria-label=${`Teach ${name}`} action=${teach}>Teach<//>
        <${Button} disabled=${isStuck() || !mark.stage_mm} aria-label=${`Go to ${name}`}
          action=${() => drive({ to_mm: mark.stage_mm, z_mm: mark.focus_mm })}>Go to<//>
        <${Button} disabled=${!mark.stage_mm} aria-label=${`Forget ${name}`}
          action=${() => put({ wafer_mm: mark.wafer_mm })}>Forget<//>
      </div>`;
    return html`
      <${Coordinates} label=${`${name}, on the wafer (mm)`} names=${["x", "y"]} at=${mark.wafer_mm}
        commit=${(/** @type {number[]} */ wafer_mm) => put({ ...mark, wafer_mm })} />
      ${hasMotor.value ? taught : byHand}`;
  });
  return html`<section><h2>Marks</h2>${entries}</section>`;
}
