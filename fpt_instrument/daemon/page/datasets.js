// The list of datasets, and the chosen one's details and downloads.
import { call, chooseFile, download, upload } from "./api.js";
import { calibrationFindings, offerCalibration } from "./calibration.js";
import { $, announce, ask, element, isPressed, numberIn, on, onClick, recall, remember, reporting, terms, warningLines } from "./dom.js";
import { submit } from "./jobs.js";
import { stackFields } from "./stack.js";

const PAGE = 50;
const FILES = { "report.html": "Report", "height.png": "Picture", "result.h5": "Result", "capture.h5": "Frames", "measurements.json": "Measurements", "profile.toml": "Profile", "profile.html": "Plots" };
const EXPORTS = { "height.x3p": "X3P", "height.gsf": "Gwyddion", "height.tif": "TIFF", "height.csv": "CSV" };
const chosenStack = stackFields($("reprocess-stack"), "as captured");
let datasets = [], chosen = null, wantedId = null, listing = 0;

export const chosenId = () => chosen?.id;
export const chosenDataset = () => chosen;
export const listedWithHeights = () => datasets.filter((each) => each.layers.includes("height"));
const when = (id) => id.replace(/^(....)(..)(..)-(..)(..)(..).*/, "$1-$2-$3 $4:$5:$6");

function drawList() {
  const binned = isPressed($("show-bin"));
  $("datasets").replaceChildren(...datasets.map((each) => {
    const action = () => (binned ? restore(each.id) : showDataset(each.id));
    const button = element("button", { onclick: reporting(action) }, each.name || "Unnamed", element("span", { className: "quiet" }, when(each.id) + (binned ? " · Restore" : "")));
    button.setAttribute("aria-current", each.id === chosenId());
    return element("li", {}, button);
  }));
  if (!datasets.length) $("datasets").append(element("li", { className: "quiet" }, $("search").value ? "Nothing matches." : binned ? "The bin is empty." : "Nothing yet."));
}

export async function listDatasets(offset = 0) {
  const turn = ++listing, binned = isPressed($("show-bin"));
  const more = await call(`/datasets?${new URLSearchParams({ offset, limit: PAGE, search: $("search").value, binned })}`);
  if (turn !== listing) return;
  datasets = [...datasets.slice(0, offset), ...more];
  $("older").hidden = more.length < PAGE;
  drawList();
  if (wantedId || binned) return;
  const first = datasets.find((each) => each.id === recall("dataset")) ?? datasets.find((each) => each.layers.length);
  await showDataset(first?.id ?? null);
}

function withoutMap() {
  if (!chosen) return [element("p", { className: "quiet" }, "Capture a sample, or open a result's file.")];
  if (chosen.calibration.date) {
    return [...calibrationFindings(chosen), element("div", { className: "buttons" }, element("button", { onclick: reporting(() => offerCalibration(chosen.id)) }, "Use this calibration…"))];
  }
  const why = chosen.files.includes("profile.toml") ? "This is a calibration. Its plots are under Details." : "This capture has no result yet. If no job is solving it, choose Reprocess under Details.";
  return [element("p", { className: "quiet" }, why)];
}

function showDetails() {
  const { name = "No capture yet", notes, files = [], summary = {}, rows = [], layers = [] } = chosen ?? {};
  $("dataset-name").textContent = name || "Unnamed";
  $("warnings").replaceChildren(...warningLines(summary.warnings ?? []));
  $("facts").replaceChildren(...terms([...(notes && notes !== summary.notes ? [["Notes", notes]] : []), ...(summary.method ? rows : [])]));
  const offered = [...Object.entries(FILES).filter(([file]) => files.includes(file)), ...Object.entries(layers.includes("height") ? EXPORTS : {})];
  $("downloads").replaceChildren(...offered.map(([file, label]) => element("button", { onclick: reporting(() => download(chosen, file)) }, label)));
  $("rename").hidden = $("bin").hidden = !chosen;
  $("reprocess").hidden = !files.includes("capture.h5");
  $("map-tools").hidden = $("map-row").hidden = !layers.length;
  $("no-map").hidden = layers.length > 0;
  $("no-map").replaceChildren(...(layers.length ? [] : withoutMap()));
  drawList();
}

export async function showDataset(id) {
  wantedId = id;
  const found = id && (await call(`/datasets/${id}`));
  if (wantedId !== id) return;
  chosen = found;
  remember("dataset", id);
  showDetails();
  announce("dataset", chosen);
}

export function showPanel(name) {
  for (const tab of $("panel-tabs").children) {
    tab.setAttribute("aria-selected", tab.dataset.panel === name);
    $(`panel-${tab.dataset.panel}`).hidden = tab.dataset.panel !== name;
  }
}

async function restore(id) {
  await call(`/datasets/${id}/restore`, {});
  $("show-bin").setAttribute("aria-pressed", false);
  await showDataset(id);
  await listDatasets();
}

on("datasets-changed", () => listDatasets());
for (const tab of $("panel-tabs").children) tab.onclick = () => showPanel(tab.dataset.panel);
$("older").onclick = reporting(() => listDatasets(datasets.length));
$("search").oninput = reporting(() => listDatasets());
onClick($("show-bin"), () => {
  $("show-bin").setAttribute("aria-pressed", !isPressed($("show-bin")));
  return listDatasets();
});
onClick($("open-file"), async () => {
  const file = await chooseFile();
  if (file) await showDataset((await upload("dataset", file)).id).then(() => listDatasets());
});
onClick($("bin"), async () => {
  await call(`/datasets/${chosen.id}/bin`, {});
  await showDataset(null);
  await listDatasets();
});
$("rename").onclick = () => {
  const fields = ask($("rename-dialog"), async ({ title, notes }) => {
    chosen = await call(`/datasets/${chosen.id}/rename`, { name: title.value, notes: notes.value });
    showDetails();
    await listDatasets();
  });
  [fields.title.value, fields.notes.value] = [chosen.name, chosen.notes];
};
$("reprocess").onclick = () => ask($("reprocess-dialog"), (fields) => {
  const range = [fields.low, fields.high].map(numberIn);
  const height_range_nm = range.some((nm) => nm !== null) ? range.map((nm) => nm ?? 0) : null;
  return submit("reconstruct", { dataset: chosen.id, replace: true, settings: { height_range_nm, effort: fields.effort.value, stack: chosenStack() } });
});
