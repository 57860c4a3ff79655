// Calls to the daemon. The token comes in the link's fragment, which is never sent to any server.
import { $, element } from "./dom.js";

const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
if (given) {
  sessionStorage.setItem("token", given);
  history.replaceState(null, "", "/");
}
$("sign-in").addEventListener("close", () => sessionStorage.setItem("token", $("token").value.trim()));

const NO_DAEMON = "The daemon does not answer. Check that “fpt serve” is running; its jobs and data are kept.";
const FAULT = "The daemon met an unexpected fault. Its terminal or log has the details.";

async function send(path, body) {
  const isFile = body instanceof File;
  const response = await fetch(`/v1${path}`, {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${sessionStorage.getItem("token")}`, "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? body : body && JSON.stringify(body),
  }).catch(() => Promise.reject(new Error(NO_DAEMON)));
  if (response.status === 401 && !$("sign-in").open) $("sign-in").showModal();
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({ detail: FAULT }));
  throw Object.assign(new Error(detail), { status: response.status });
}

// A GET, or a POST if there is a body.
export const call = async (path, body) => (await send(path, body)).json().catch(() => Promise.reject(new Error(NO_DAEMON)));

export const upload = (path, file) => call(`/uploads/${path}?name=${encodeURIComponent(file.name.slice(-200))}`, file);

export const chooseFile = () => new Promise((resolve) => {
  const input = element("input", { type: "file", onchange: () => resolve(input.files[0]), oncancel: () => resolve(null) });
  input.click();
});

export function save(content, ...nameParts) {
  const url = URL.createObjectURL(new Blob([content])), ending = nameParts.pop();
  const stem = nameParts.map((part) => part.replace(/[^\p{L}\p{N}_-]+/gu, "-").replace(/^-+|-+$/g, "").slice(0, 60));
  element("a", { href: url, download: `${stem.filter(Boolean).join("_")}.${ending}` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}

// With the mark by which Excel knows UTF-8.
export const saveCsv = (text, ...nameParts) => save(`\ufeff${text}`, ...nameParts, "csv");

export async function download(dataset, name) {
  save(await (await send(`/datasets/${dataset.id}/files/${name}`)).blob(), dataset.name, dataset.id, name);
}
