// The checklist from parts to a first trusted height. The daemon remembers what is done.
import { call, save } from "../store/api.js";
import { status } from "../store/daemon.js";
import { framing, guiding } from "../store/live.js";
import { attempt, dialog } from "../store/session.js";
import { html, signal, useLayoutEffect } from "../vendor/preact.min.js";
import { minuteOf } from "../words.js";
import { CalibrateDialog } from "./calibration.js";
import { Button } from "./controls.js";

/** @type {Signal<Schemas["Step"][]>} */
const steps = signal([]);
/** @type {Signal<Schemas["Outcome"] | null>} */
const outcome = signal(null);

const HINTS = {
  wiring: "Put a sample with edges both ways under the objective, roughly in focus.",
  doctor: "Tries the camera, the controller and every LED.",
  align: "Make the move that it asks for, and look again.",
  focus: "The Live view has a guide that keeps reading.",
  height: "Gives the scale of height, and proves its sign.",
  pitch: "Gives the size of a pixel at the sample.",
};

/** @param {{ step: Schemas["Step"] }} props */
function Step({ step: { name, title, done, date, findings } }) {
  const isCalibration = name === "height" || name === "pitch";
  async function run() {
    guiding.value = false;
    if (isCalibration) {
      dialog.value = html`<${CalibrateDialog} />`;
      return;
    }
    /** @type {Schemas["Outcome"]} */
    const found = await call(`/setup/${name}`, framing.value);
    outcome.value = found;
    steps.value = found.steps;
  }
  return html`
    <li id=${`step-${name}`}>
      <div class="toolbar">
        <span class="pill ${done ? "pass" : date ? "fail" : ""}">${done ? "Done" : "To do"}</span>
        <b>${title}</b>
        <${Button} action=${run} aria-label=${title}>${isCalibration ? "Calibrate…" : date ? "Again" : "Run"}<//>
      </div>
      <p class="quiet">${date ? `Last tried ${minuteOf(date)}.` : HINTS[name]}</p>
      ${findings?.map((text) => html`<p>${text}</p>`)}
    </li>`;
}

export function Setup() {
  const profile = status.value?.profile;
  const refresh = async () => {
    if (profile) steps.value = await call("/setup");
  };
  useLayoutEffect(() => void attempt(refresh), [JSON.stringify(profile)]);
  const { png_base64: picture, profile_toml: wired } = outcome.value ?? {};
  return html`
    <main id="view-setup">
      <section>
        <h2>From parts to a first height</h2>
        <ol>${steps.value.map((step) => html`<${Step} key=${step.name} step=${step} />`)}</ol>
      </section>
      <section>
        ${picture && html`<img alt="The LEDs in the objective's stop" src=${`data:image/png;base64,${picture}`} />`}
        ${
          wired &&
          html`
            <p>Save the profile that has this wiring, and start <code>fpt serve</code> again with it.</p>
            <${Button} class="primary" action=${() => save(wired, ["wired"], "toml")}>Save the profile<//>`
        }
      </section>
    </main>`;
}
