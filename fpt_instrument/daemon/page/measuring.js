// The measurement in hand: its tool, its shapes on the map, and its answer.
import { call, saveCsv } from "./api.js";
import { chosenDataset, chosenId } from "./datasets.js";
import { $, element, isPressed, numberIn, on, onClick, reporting, signed, terms, warningLines } from "./dom.js";
import { isZeroed, levelling, setZero, zoomTo } from "./map.js";
import { clearPlots, listFeatures, plotCurves, plotProfile } from "./plots.js";
import { boxShape, drawWith, regionOf, setMarks, setShapes, shapes } from "./shapes.js";

const filters = () => ({ s_filter_um: numberIn($("s-filter")) || null, l_filter_um: numberIn($("l-filter")) || null });
const lowest = () => ({ min_height_nm: numberIn($("min-height")) ?? 20 });
const optionalRegion = (box) => ({ region_um: box ? regionOf(box) : null });
// `labels` has one entry for each shape that the tool takes; `whole` tools need none.
const TOOLS = {
  step: { name: "Step", shape: "line", labels: [""], hint: "Drag a line across one feature or several.", options: (line) => ({ line_um: line.ends.flat(), width_um: numberIn($("width")) ?? 0 }) },
  regions: { name: "Two regions", shape: "box", labels: ["top", "base"], hint: "Drag over the top, and then over the base.", options: (top, base) => ({ top_um: regionOf(top), base_um: regionOf(base) }) },
  feature: { name: "One feature", shape: "point", labels: [""], hint: "Click on a feature.", options: (point) => ({ at_um: point.ends[1], ...lowest() }) },
  features: { name: "All features", shape: "box", labels: [""], whole: true, hint: "Drag to keep to a region.", options: (box) => ({ ...optionalRegion(box), ...lowest() }) },
  roughness: { name: "Roughness", shape: "box", labels: [""], whole: true, hint: "Drag to keep to a region.", options: (box) => ({ ...optionalRegion(box), ...filters(), curves: true }) },
  "line-roughness": { name: "Ra on a line", shape: "line", labels: [""], hint: "Drag a line.", options: (line) => ({ line_um: line.ends.flat(), ...filters() }) },
};
const state = { kind: "step", turn: 0, request: null, found: null };
const ask = (measure, keep = false) => call(`/datasets/${chosenId()}/measure`, { measure, keep });
const hasHeights = () => chosenDataset()?.layers.includes("height");

export const hasMeasurement = () => shapes().length > 0 || state.found !== null;
export const inHand = () => ({ request: state.request, answer: state.found.answer });

function showAnswer(found, text = "") {
  state.found = found;
  const [[name, value] = ["", text], ...rows] = found?.rows ?? [];
  const features = found?.answer.features, listed = features ? [["Lowest sought", `${found.answer.min_height_nm} nm`]] : rows;
  const headline = features ? `${features.length} features${found.answer.doubtful ? " DOUBTFUL" : ""}` : state.kind.endsWith("roughness") ? `${name} ${value}` : value;
  Object.assign($("figure"), { textContent: headline, className: `figure ${found?.answer.doubtful ? "doubted" : ""}` });
  $("answer").replaceChildren(...terms(listed));
  $("answer-warnings").replaceChildren(...warningLines((found?.answer ?? chosenDataset()?.summary)?.warnings ?? []));
  $("budget").hidden = !found?.budget_rows.length;
  $("budget-rows").replaceChildren(...terms(found?.budget_rows ?? []));
  $("answer-actions").hidden = !found;
  $("answer-csv").hidden = !found?.csv;
}

function plot(answer, profile) {
  clearPlots();
  if (profile ?? answer?.profile) plotProfile(profile ?? answer.profile);
  if (answer?.curves) plotCurves(answer.curves);
  if (answer?.features) listFeatures(answer.features, (feature) => zoomTo(feature.box_um));
  const features = answer?.features ?? (answer?.box_um ? [answer] : []);
  setMarks(features.map((each) => ({ ...boxShape(each.box_um), label: signed(each.height_nm, 0), style: `outline ${each.reliable ? "" : "doubted"}` })));
}

async function measure() {
  const tool = TOOLS[state.kind], turn = ++state.turn;
  if (!hasHeights() || !(tool.whole || shapes().length === tool.labels.length)) return showAnswer(null);
  const request = { kind: state.kind, ...tool.options(...shapes()), levelling: levelling() };
  setShapes(shapes().map((shape) => Object.assign(shape, { widthUm: request.width_um })));
  showAnswer(null, "Measuring…");
  const [found, profile] = await Promise.allSettled([ask(request), state.kind === "step" ? ask({ ...request, kind: "profile" }) : null]);
  if (turn !== state.turn) return;
  state.request = request;
  showAnswer(found.value ?? null);
  if (found.reason) $("answer-warnings").prepend(...warningLines([found.reason.message]));
  plot(found.value?.answer, profile.value?.answer);
}

export function putDown() {
  state.turn++;
  setShapes([]);
  showAnswer(null);
  plot(null);
}

function chooseTool(kind) {
  state.kind = kind;
  for (const button of $("tools").children) button.setAttribute("aria-pressed", button.value === kind);
  for (const label of document.querySelectorAll("[data-for]")) label.hidden = !label.dataset.for.split(" ").includes(kind);
  $("hint").textContent = `${TOOLS[kind].hint} Scroll to zoom; Shift-drag to pan.`;
  putDown();
}

export async function listKept() {
  const id = chosenId(), kept = hasHeights() ? await call(`/datasets/${id}/measurements`) : [];
  if (id !== chosenId()) return;
  $("kept").replaceChildren(...kept.map(({ title, verdict, rows }) => {
    const [name, value] = rows.find(([term]) => !["Where", "Their map"].includes(term));
    return element("li", {}, element("b", {}, title), verdict ? `: ${verdict}` : ` · ${name} ${value}`);
  }));
}

drawWith(() => (isPressed($("zero")) ? { kind: "box" } : hasHeights() && { kind: TOOLS[state.kind].shape }));
on("shape-drawn", (shape) => {
  if (isPressed($("zero"))) {
    $("zero").setAttribute("aria-pressed", false);
    return setZero(regionOf(shape));
  }
  const { labels } = TOOLS[state.kind], earlier = shapes().length < labels.length ? shapes() : [];
  setShapes([...earlier, { ...shape, label: labels[earlier.length] }]);
  return measure();
});
on("shape-moved", measure);
on("levelled", () => hasMeasurement() && measure());
on("dataset", () => {
  chooseTool(TOOLS[state.kind].whole ? "step" : state.kind);
  $("panel-measure").inert = !hasHeights();
  return listKept();
});
$("tools").append(...Object.entries(TOOLS).map(([value, { name }]) => element("button", { value, onclick: reporting(() => (chooseTool(value), measure())) }, name)));
for (const input of document.querySelectorAll("[data-for] input")) input.onchange = reporting(measure);
$("zero").onclick = reporting(() => (isZeroed() ? setZero(null) : $("zero").setAttribute("aria-pressed", !isPressed($("zero")))));
$("answer-csv").onclick = () => saveCsv(state.found.csv, chosenDataset().name, chosenId(), "features");
onClick($("keep"), () => ask(state.request, true).then(listKept));
chooseTool("step");
