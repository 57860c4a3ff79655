// Calls to the daemon. The token comes in the link's fragment, which is never sent to any server.
import { $ } from "./dom.js";

const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
if (given) {
  sessionStorage.setItem("token", given);
  history.replaceState(null, "", "/");
}
$("sign-in").addEventListener("close", () => sessionStorage.setItem("token", $("token").value.trim()));

async function send(path, body) {
  const response = await fetch(`/v1${path}`, {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${sessionStorage.getItem("token")}`, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  });
  if (response.status === 401 && !$("sign-in").open) $("sign-in").showModal();
  if (!response.ok) throw Object.assign(new Error((await response.json()).detail), { status: response.status });
  return response;
}

// A GET, or a POST if there is a body.
export const call = async (path, body) => (await send(path, body)).json();

export async function download(dataset, name) {
  const url = URL.createObjectURL(await (await send(`/datasets/${dataset}/files/${name}`)).blob());
  Object.assign(document.createElement("a"), { href: url, download: `${dataset}.${name}` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}
