// The Wafer view: the stage, the plan, and a run's map as it fills.
import { call, download } from "../store/api.js";
import { status } from "../store/daemon.js";
import { open } from "../store/datasets.js";
import { picture } from "../store/live.js";
import { attempt } from "../store/session.js";
import { chosenRun, drive, forecast, hasMotor, isRunning, marks, moving, runs, shownRun } from "../store/wafer.js";
import { html } from "../vendor/preact.min.js";
import { advice, timeOfId, toneOf } from "../words.js";
import { Button, Choice, Terms, Warnings } from "./controls.js";
import { LivePicture } from "./picture.js";
import { PlanForm } from "./wafer_plan.js";
import { Marks, StagePanel } from "./wafer_stage.js";

/** @typedef {Schemas["RunState"]} RunState */
/** @typedef {{ name: string, die: number[], standing: string, why?: string, choose?: () => unknown }} Cell */

/** @type {Record<string, string>} Colour alone is lost on some readers. */
const SIGNS = { fail: "×", "cannot tell": "?", "not focused": "?", "no map": "–" };
/** @type {Record<string, string>} */
const TONES = { "not focused": "cannot", "no map": "cannot", "no verdict": "measured" };

/** A die is cut into a strip for each of its sites. @param {{ cells: Cell[] }} props */
function WaferMap({ cells }) {
  if (!cells.length) return null;
  const [columns, rows] = [0, 1].map((axis) => cells.map(({ die }) => die[axis]));
  const [left, top] = [Math.min(...columns), Math.min(...rows)];
  const count = cells.filter(({ die }) => String(die) === String(cells[0].die)).length;
  const boxes = cells.map(({ name, die, standing, why, choose }, index) => {
    const [x, y, width] = [die[0] - left + (0.92 * (index % count)) / count, die[1] - top, 0.92 / count];
    const act = choose && (() => attempt(choose));
    return html`
      <g class=${TONES[standing] ?? toneOf(standing)} role=${act ? "button" : "img"} tabindex=${act && 0}
        aria-label=${`${name}: ${standing}`} onClick=${act}
        onKeyDown=${(/** @type {KeyboardEvent} */ { key }) => key === "Enter" && act?.()}>
        <title>${name}: ${standing}. ${why}</title>
        <rect x=${x} y=${y} width=${width} height="0.92" />
        <text x=${x + width / 2} y=${y + 0.62}>${SIGNS[standing]}</text>
      </g>`;
  });
  const viewBox = `-0.04 -0.04 ${Math.max(...columns) - left + 1} ${Math.max(...rows) - top + 1}`;
  return html`<svg id="wafer-map" viewBox=${viewBox} role="group" aria-label="Wafer map">${boxes}</svg>`;
}

/** @param {NonNullable<RunState["run"]>["sites"][number]} site @param {boolean} isOver */
function standingOf({ state, verdict, focus }, isOver) {
  if (state !== "done") return isOver ? "no map" : state;
  return verdict ?? (focus === "failed" ? "not focused" : "measured");
}

/** @param {{ state: RunState }} props */
function RunControls({ state: { job, files = [], pausing, asking, question } }) {
  const post = (/** @type {string} */ verb, body = {}) => call(`/runs/${job.id}/${verb}`, body);
  const own = /** @type {Loose} */ (job.request).plan;
  const taught = marks.value.filter(({ stage_mm }) => stage_mm);
  const placesOf = (/** @type {Loose[]} */ all) => JSON.stringify(all.map((each) => [each.wafer_mm, each.stage_mm]));
  const isStopped = ["failed", "cancelled"].includes(job.state) && !isRunning.value;
  const saves = [
    ["report.pdf", "Report"],
    ["sites.csv", "Table"],
  ].map(([name, words]) => {
    const get = () =>
      download(`/runs/${job.id}/file?name=${name}`, undefined, [own.lot, own.wafer], name.split(".")[1]);
    return files.includes(name) && html`<${Button} action=${get}>${words}<//>`;
  });
  return html`
    ${asking && html`<p id="asking" class="reading">${asking}</p>`}
    <div class="buttons">
      ${asking && html`<${Button} key=${question} class="primary" action=${() => post("answer", { question })}>Done<//>`}
      ${
        ["queued", "running"].includes(job.state) &&
        html`<${Button} disabled=${pausing} action=${() => post("pause")}>${pausing ? "Pausing…" : "Pause the run"}<//>`
      }
      ${isStopped && html`<${Button} class="primary" action=${() => post("resume", { plan: own })}>Go on<//>`}
      ${
        isStopped &&
        taught.length > 0 &&
        placesOf(taught) !== placesOf(own.marks) &&
        html`<${Button} action=${() => post("resume", { plan: { ...own, marks: taught } })}>Go on, by the marks here<//>`
      }
      ${saves}
    </div>`;
}

/** @param {{ state: RunState }} props */
function Run({ state }) {
  const { job, run, rows = [] } = state;
  const isOver = ["done", "failed"].includes(job.state);
  const sites = run?.sites ?? [];
  const cells = sites.map((site) => ({
    ...site,
    standing: standingOf(site, isOver),
    why: advice(site.reason),
    choose: site.result
      ? async () => open((await call(`/runs/${job.id}/dataset?name=${encodeURIComponent(site.result ?? "")}`, {})).id)
      : undefined,
  }));
  const troubles = cells.filter(({ reason, state }) => reason && (isOver || state === "done"));
  return html`
    <${WaferMap} cells=${cells} />
    <div id="run-facts" class="scrolling">
      <${RunControls} state=${state} />
      <${Terms} rows=${rows.filter(([name]) => isOver || name !== "Verdict")} />
      <${Warnings} texts=${[job.error, ...(isOver ? (run?.warnings ?? []) : [])]} />
      <${Terms} class="stacked" rows=${troubles.slice(0, 100).map(({ name, standing, why }) => [`${name}: ${standing}`, why])} />
    </div>`;
}

function Planned() {
  const canGo = hasMotor.value && !isRunning.value && !moving.value;
  const cells = (forecast.value.value?.sites ?? []).map((site) => ({
    ...site,
    standing: "planned",
    choose: canGo ? () => drive({ to_mm: site.stage_mm }) : undefined,
  }));
  return html`<${WaferMap} cells=${cells} />${canGo && cells.length > 0 && html`<p id="run-facts" class="quiet">Click a die to go there.</p>`}`;
}

/** Marks are taught at the sensor's centre, so the cross is shown only where that is the picture's. */
function isCentred() {
  const [roi, camera] = [picture.value?.frame.roi, status.value?.profile.camera];
  if (!roi || !camera) return false;
  return Math.hypot(2 * roi[0] + roi[2] - camera.width, 2 * roi[1] + roi[3] - camera.height) < 4;
}

export function Wafer() {
  const listed = (runs.value.value ?? []).map(({ id, request }) => [id, `${request.name} · ${timeOfId(id)}`]);
  const isPlan = chosenRun.value === "plan";
  return html`
    <main id="view-wafer">
      <aside><${StagePanel} /><${Marks} /></aside>
      <div class="column ${isCentred() && "centred"}">
        ${!isRunning.value && html`<${LivePicture} />`}
        <div class="stage">
          <div class="toolbar">
            <${Choice} bare label="Show" options=${[["plan", "The plan"], ...listed]} value=${chosenRun.value}
              onChange=${(/** @type {Edit} */ event) => (chosenRun.value = event.currentTarget.value)} />
          </div>
          <div class="run">${isPlan ? html`<${Planned} />` : shownRun.value && html`<${Run} state=${shownRun.value} />`}</div>
        </div>
      </div>
      <aside class="column"><${PlanForm} /></aside>
    </main>`;
}
