// The coordinator's REST routes, with the operator's token.

import { byId, html, say } from "./dom.js";

let signingIn = null;

function showCommand(command) {
  if (command) byId("token-source").replaceChildren("This command prints it:", html("code", { class: "command" }, command));
}

function signIn() {
  signingIn ??= new Promise((resolve, reject) => {
    const dialog = byId("token-dialog");
    say("token-error", sessionStorage.getItem("token") ? "The coordinator did not accept that token." : "");
    byId("token-form").onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("token", event.target.elements.token.value.trim());
      event.target.reset();
      dialog.close("given");
    };
    dialog.onclose = () => {
      signingIn = null;
      if (dialog.returnValue === "given") resolve();
      else reject(new Error("This needs the operator's token."));
    };
    fetch("v1/token-command").then((response) => response.ok && response.json()).then(showCommand, () => {});
    dialog.returnValue = "";
    dialog.showModal();
  });
  return signingIn;
}

async function send(path, method = "GET", body = undefined) {
  for (;;) {
    const token = sessionStorage.getItem("token");
    const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
    const options = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(method === "GET" ? 20000 : 60000) };
    const response = await fetch(`v1/${path}`, options).catch(() => {
      throw new Error("The coordinator does not answer.");
    });
    if (response.ok) return response;
    if (response.status === 401 || response.status === 403) await signIn();
    else throw new Error((await response.json().catch(() => ({}))).detail ?? `HTTP ${response.status}`);
  }
}

export const get = async (path) => (await send(path)).json();
export const post = async (path, body) => (await send(path, "POST", body)).json();

export async function download(path, name) {
  const href = URL.createObjectURL(await (await send(path)).blob());
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
