// Earlier captures, and the facts and downloads of the chosen one.
import { call, download } from "./api.js";
import { $, element, reporting, signed } from "./dom.js";
import { showMap } from "./map.js";

const PAGE = 50;
const FILES = { "report.html": "Report", "height.png": "Picture", "result.h5": "Result", "capture.h5": "Frames", "profile.toml": "Profile", "profile.html": "Plots" };
const EXPORTS = { "height.x3p": "X3P", "height.gsf": "Gwyddion", "height.tif": "TIFF", "height.csv": "CSV" };
let datasets = [], chosen = null;

const when = (id) => id.replace(/^(....)(..)(..)-(..)(..)(..).*/, "$1-$2-$3 $4:$5:$6");

function drawList() {
  $("datasets").replaceChildren(...datasets.map((each) => {
    const button = element("button", { onclick: reporting(() => showDataset(each.id)) }, each.name || "Unnamed", element("span", { className: "quiet" }, when(each.id)));
    button.setAttribute("aria-current", each.id === chosen);
    return element("li", {}, button);
  }));
}

export async function listDatasets(offset = 0) {
  const more = await call(`/datasets?offset=${offset}&limit=${PAGE}`);
  datasets = [...datasets.slice(0, offset), ...more];
  $("older").hidden = more.length < PAGE;
  drawList();
  if (!chosen && datasets.length) await showDataset(datasets[0].id);
}

function facts(summary) {
  if (!summary.field_um) return [["Result", "none"]];
  const percent = (share) => `${(100 * share).toFixed(1)} %`;
  return [
    ["Field", `${summary.field_um.map((um) => um.toFixed(1)).join(" × ")} µm`],
    ["Defocus", `${summary.defocus_um.map((um) => signed(um, 1)).join(", ")} µm`],
    ["Misfit (good: under 1)", summary.misfit.toFixed(2)],
    ...(summary.typical_uncertainty_nm ? [["Typical uncertainty", `${summary.typical_uncertainty_nm.toFixed(1)} nm`]] : []),
    ...(summary.doubt_shares ? [["Reliable", percent(summary.reliable_share)]] : []),
    ...Object.entries(summary.doubt_shares ?? {}).filter(([, share]) => share >= 0.0005).map(([reason, share]) => [`Doubted: ${reason}`, percent(share)]),
  ];
}

export async function showDataset(id) {
  chosen = id;
  drawList();
  const { name, notes, files, summary } = await call(`/datasets/${id}`), hasHeight = "reliable_share" in summary;
  if (chosen !== id) return;
  $("dataset-name").textContent = name || "Unnamed";
  $("dataset-notes").textContent = notes;
  $("warnings").replaceChildren(...(summary.warnings ?? []).map((text) => element("p", { className: "warning" }, text)));
  $("facts").replaceChildren(...facts(summary).flatMap(([term, value]) => [element("dt", {}, term), element("dd", {}, value)]));
  const offered = [...Object.entries(FILES).filter(([file]) => files.includes(file)), ...Object.entries(hasHeight ? EXPORTS : {})];
  $("downloads").replaceChildren(...offered.map(([file, label]) => element("button", { onclick: reporting(() => download(id, file)) }, label)));
  await showMap(hasHeight ? id : null, summary.height_span_nm);
}

$("older").onclick = reporting(() => listDatasets(datasets.length));
