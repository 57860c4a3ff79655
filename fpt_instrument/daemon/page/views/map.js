// The map with its toolbar, colour scale and legend.
import { roundBelow } from "../numbers.js";
import { chosen, measurable } from "../store/datasets.js";
import { EDGE } from "../store/layer.js";
import * as store from "../store/map.js";
import { answer } from "../store/measuring.js";
import { attempt, choices, chosenId, panel } from "../store/session.js";
import { html, signal, useEffect, useRef, useState } from "../vendor/preact.min.js";
import { advice, capitalised } from "../words.js";
import { css, MATERIALS, ON_EDGE, stopsOf, UNRELIABLE } from "./colours.js";
import { BOX_NAMES, Choice, Coordinates, NumberInput, Tick } from "./controls.js";
import { beginShape, Overlay } from "./overlay.js";
import { FoldPlots } from "./plots.js";
import { Relief } from "./relief.js";
import { drawnLayer, fit, fromEvent, mountViewer, seen, zoomBy } from "./viewer.js";

const FORMS = [
  ["none", "As solved"],
  ["plane", "Less a plane"],
  ["sphere", "Less a sphere"],
  ["2", "Less 2nd order"],
  ["3", "Less 3rd order"],
  ["4", "Less 4th order"],
];
const NO_SIGNAL = 8;
const PICKS = { zero: "Drag over what is to be at zero.", ground: "Drag over the level that features count from." };

const pointer = signal(/** @type {number[] | null} */ (null));

/** @param {number} bits */
function reasonsFor(bits) {
  const ofOthers = chosen.value?.summary.foreign ? { [NO_SIGNAL]: "not measured" } : {};
  const reasons = Object.entries({ ...choices.value.value?.doubts, ...ofOthers });
  return reasons.flatMap(([bit, text]) => (bits & Number(bit) ? [text] : []));
}

/** @param {{ which: "zero" | "ground" }} props */
function PickButton({ which }) {
  const isSet = store.regions[which].value !== null;
  const toggle = () => (store.picking.value = store.picking.value === which ? null : which);
  return html`
    <button aria-pressed=${isSet || store.picking.value === which} disabled=${!measurable.value} title=${PICKS[which]}
      onClick=${toggle}>
      ${capitalised(which)}
    </button>`;
}

/** What is typed stays in view, whether it is taken or refused. @param {{ which: "zero" | "ground" }} props */
function Picking({ which }) {
  const region = store.regions[which];
  const [typed, setTyped] = useState(region.value ?? []);
  function enter(/** @type {number[]} */ box) {
    setTyped(box);
    if (box.every(Number.isFinite)) attempt(() => store.pick(which, box));
  }
  const close = () => (store.picking.value = null);
  function clear() {
    region.value = null;
    close();
  }
  return html`
    <div class="toolbar">
      <${Coordinates} label=${`${PICKS[which]} Or type it, in µm`} names=${BOX_NAMES} at=${typed} commit=${enter} />
      <button disabled=${!region.value} onClick=${clear}>Clear</button><button onClick=${close}>Done</button>
    </div>`;
}

function Toolbar() {
  const layers = (store.map.value?.layers ?? []).map((name) => [name, capitalised(name)]);
  const setter = (/** @type {{ value: string }} */ state) => (/** @type {Edit} */ event) =>
    (state.value = event.currentTarget.value);
  return html`
    <div id="map-tools" class="toolbar">
      <${Choice} label="Layer" bare options=${layers} value=${store.layer.value?.subject.name}
        onChange=${setter(store.layerName)} />
      <${Choice} label="Levelling" bare options=${FORMS} value=${store.form.value} onChange=${setter(store.form)} />
      <${PickButton} which="zero" /><${PickButton} which="ground" />
      <button aria-pressed=${store.inRelief.value}
        onClick=${() => (store.inRelief.value = !store.inRelief.value)}>3-D</button>
    </div>`;
}

function Reading() {
  const [shown, map, at] = [store.layer.value, store.map.value, pointer.value];
  const found = shown && map && at && shown.valueAt(Math.round(at[0] / map.pixelUm), Math.round(at[1] / map.pixelUm));
  if (!found) return null;
  const number = Number.isNaN(found.value)
    ? "no value"
    : `${found.value.toFixed(shown.unit === "nm" ? 1 : 3)} ${shown.unit}`;
  const value = shown.subject.name === "material" ? chosen.value?.materials[found.value] : number;
  const doubt = found.doubt ? ` (${reasonsFor(found.doubt).join("; ")})` : "";
  return html`<span id="cursor" class="badge">${at[0].toFixed(2)}, ${at[1].toFixed(2)} µm: ${value}${doubt}</span>`;
}

function ScaleBar() {
  const { scale, width } = seen.value;
  if (!width) return null;
  const um = roundBelow(width / 5 / scale);
  return html`<span id="scale-bar" class="badge" style=${{ width: `${um * scale}px` }}>${um} µm</span>`;
}

function ColourScale() {
  const [shown, range] = [store.layer.value, store.range.value];
  if (!shown || !range || shown.subject.name === "material") return html`<div class="scale" />`;
  const [span, name] = [range, shown.subject.name];
  const end = (/** @type {number} */ index, /** @type {string} */ label) => {
    /** An end that passes the other takes that along. An empty one gives the map's own range back. */
    function enter(/** @type {number} */ value) {
      const typed = span.with(index, value);
      const shifted = span.map((each) => Number((each + value - span[index]).toPrecision(6)));
      const ends = typed[0] < typed[1] ? typed : shifted;
      store.typedRanges.value = { ...store.typedRanges.value, [name]: ends[0] < ends[1] ? ends : null };
    }
    return html`<${NumberInput} aria-label=${`${label} of the colour scale`} value=${range[index]} commit=${enter} />`;
  };
  const gradient = `linear-gradient(to top, ${stopsOf(shown.subject.name).map(css).join(", ")})`;
  return html`
    <div class="scale">
      ${end(1, "Top")}<i style=${{ background: gradient }} />${end(0, "Bottom")}<span class="quiet">${shown.unit}</span>
    </div>`;
}

function Legend() {
  const key = (/** @type {number[]} */ colour, /** @type {string} */ text) =>
    html`<span><i style=${{ background: css(colour) }} />${text}</span>`;
  const bits = store.marking.value ? (store.overview.value.value?.doubts ?? 0) : 0;
  const materials = store.layer.value?.subject.name === "material" ? (chosen.value?.materials ?? []) : [];
  const showsGround = panel.value === "Measure" && answer.value.value?.ground_png_base64 && !store.inRelief.value;
  return html`
    <div id="legend" class="quiet">
      <${Tick} label="Marks" checked=${store.marking.value}
        onChange=${() => (store.marking.value = !store.marking.value)} />
      ${materials.map((name, index) => key(MATERIALS[index], name))}
      ${showsGround && html`<span><i class="hatched" />taken as the ground</span>`}
      ${Boolean(bits & EDGE) && key(ON_EDGE, "edge of a step")}
      ${Boolean(bits & ~EDGE) && key(UNRELIABLE, `unreliable: ${reasonsFor(bits & ~EDGE).join("; ")}`)}
      ${store.cleaning.value.despike && key(UNRELIABLE, "spikes, left out")}
      ${store.cleaning.value.lines !== "none" && html`<span>${store.cleaning.value.lines} levelled</span>`}
    </div>`;
}

function Veil() {
  const failure = store.overview.value.error?.message ?? store.tileFailure.value;
  if (failure) return html`<p class="veil warning" role="alert">This layer cannot be shown. ${advice(failure)}</p>`;
  if (store.overview.value.pending) return html`<p class="veil">Loading…</p>`;
  const isPreview = chosen.value?.preview || chosen.value?.summary.preview;
  return isPreview && html`<span id="preview" class="badge">Preview: coarser than the map</span>`;
}

export function MapView() {
  const element = useRef(/** @type {HTMLElement | null} */ (null));
  useEffect(() => void (element.current && mountViewer(element.current, beginShape)), []);
  const isDrawn = drawnLayer.value !== null && drawnLayer.value === store.layer.value;
  const which = store.picking.value;
  return html`
    <div class="map-view" hidden=${!store.map.value}>
      <${Toolbar} />
      ${which && html`<${Picking} key=${which + chosenId.value} which=${which} />`}
      <div class="map-row">
        <div class="viewport">
          <div id="map" ref=${element} aria-label="Map" aria-busy=${!isDrawn}
            onPointerMove=${(/** @type {PointerEvent} */ event) => (pointer.value = fromEvent(event))}
            onPointerLeave=${() => (pointer.value = null)} />
          ${store.inRelief.value ? html`<${Relief} />` : html`<${Overlay} /><${Reading} /><${ScaleBar} />`}
          <${Veil} />
        </div>
        <${ColourScale} />
      </div>
      <div class="map-foot">
        <span class="joined">
          <${FoldPlots} />
          <button aria-label="Zoom in" data-repeats onClick=${() => zoomBy(2)}>+</button>
          <button aria-label="Zoom out" data-repeats onClick=${() => zoomBy(0.5)}>−</button>
          <button onClick=${() => fit()}>Fit</button>
        </span>
        <${Legend} />
      </div>
    </div>`;
}
