// The page's frame.
import { signIn, token } from "../store/api.js";
import { connection, status } from "../store/daemon.js";
import { attempt, dialog, notices, problem, view } from "../store/session.js";
import { html, useLayoutEffect, useRef } from "../vendor/preact.min.js";
import { advice, minuteOf } from "../words.js";
import { CalibrationOffer } from "./calibration.js";
import { Field, Shield, Tabs, Warnings } from "./controls.js";
import { Jobs } from "./jobs.js";
import { Live } from "./live.js";
import { Lot } from "./lot.js";
import { Results } from "./results.js";
import { Setup } from "./setup.js";
import { Wafer } from "./wafer.js";

const TROUBLES = { connecting: "Connecting", "no daemon": "No daemon", "no token": "Token needed", open: "" };

function Bench() {
  const trouble = TROUBLES[connection.value] || (status.value?.connected ? "" : "No instrument");
  const pill = html`<span id="connection" class="pill ${trouble ? "fail" : "pass"}"
    role="status">${trouble || "Connected"}</span>`;
  if (!status.value) return html`<span id="bench" />${pill}`;
  const { profile, camera } = status.value;
  const calibration = profile.calibration ? `calibrated ${minuteOf(profile.calibration.date)}` : "not calibrated";
  return html`<span id="bench">${profile.name} · ${camera ?? "no camera"} · ${calibration}</span>${pill}`;
}

/** @param {{ told: import("../store/session.js").Notice }} props */
function Notice({ told }) {
  const hide = () => (notices.value = notices.value.filter((each) => each !== told));
  function act() {
    hide();
    attempt(() => told.action?.());
  }
  return html`
    <p class="banner ${told.warnings?.length ? "grave" : ""}">
      <span>${told.text} ${advice(told.warnings?.join(" ") ?? "")}</span>
      ${told.label && html`<button class="primary" onClick=${act}>${told.label}</button>`}
      <button onClick=${hide}>Hide</button>
    </p>`;
}

function Notices() {
  const all = notices.value;
  if (!all.length) return null;
  return html`
    <div id="notice" role="status">
      <div class="grow">${all.map((told) => html`<${Notice} key=${told} told=${told} />`)}</div>
      ${all.length > 1 && html`<button onClick=${() => (notices.value = [])}>Hide all ${all.length}</button>`}
    </div>`;
}

function Banners() {
  return html`
    ${
      problem.value &&
      html`
        <p id="alert" class="banner" role="alert">
          <span>${advice(problem.value)}</span><button onClick=${() => (problem.value = "")}>Dismiss</button>
        </p>`
    }
    <${Notices} />
    <${CalibrationOffer} />`;
}

function SignIn() {
  const element = useRef(/** @type {HTMLDialogElement | null} */ (null));
  const show = () => element.current?.showModal();
  useLayoutEffect(show, []);
  function submit(/** @type {Edit<HTMLFormElement>} */ event) {
    event.preventDefault();
    signIn(String(new FormData(event.currentTarget).get("token")));
  }
  return html`
    <dialog ref=${element} aria-label="Token" onClose=${show}>
      <form onSubmit=${submit}>
        <h2>Token</h2>
        <p class="quiet">Paste the link that <code>fpt serve</code> printed, or the daemon's token.</p>
        <${Field} label="Link or token" name="token" type="password" required />
        <${Warnings} texts=${[token.value && "The daemon does not know the token that this tab has."]} />
        <div class="buttons"><button class="primary">Connect</button></div>
      </form>
    </dialog>`;
}

const Dialogs = () => html`${dialog.value}${connection.value === "no token" && html`<${SignIn} />`}`;

// Banners lie at the foot, so that one which comes or goes moves no button from under the pointer.
export const App = () => html`
  <header>
    <h1><b>FPT</b> Topography</h1>
    <${Tabs} names=${["Live", "Results", "Lot", "Wafer", "Setup"]} state=${view} />
    <${Bench} />
  </header>
  ${view.value === "Live" && html`<${Live} />`}
  <${Results} hidden=${view.value !== "Results"} />
  ${view.value === "Lot" && html`<${Lot} />`}
  ${view.value === "Setup" && html`<${Setup} />`}
  ${view.value === "Wafer" && html`<${Wafer} />`}
  <${Banners} />
  <footer><${Jobs} /></footer>
  <${Dialogs} /><${Shield} />`;
