// The form for a new run. The analyses, their settings and the families are those of the coordinator's own schema.
import { byId, html } from "./dom.js";

const form = byId("run-form");
const schemas = Object.values((await (await fetch("openapi.json")).json()).components.schemas);
const analyses = new Map(
  schemas.filter((schema) => schema.properties?.analysis?.default).map(({ properties }) => [properties.analysis.default, properties]),
);
const fit = analyses.get("fit");
const typesOf = (setting) => (setting.anyOf ?? [setting]).map((branch) => branch.type ?? "object").filter((type) => type !== "null");

const METHOD_FIELDS = { algorithm: "Method", step_size: "Step", tol: "Tolerance", max_rounds: "Rounds, at most", weights: "Weights", precondition: "Preconditioner" };
const wordsOf = (setting) => (setting.anyOf ?? [setting]).flatMap((branch) => branch.enum ?? []);

function methodField([name, title]) {
  const setting = fit[name];
  const words = name === "algorithm" ? [setting.default] : [...new Set(["auto", ...wordsOf(setting)])];
  const attributes = { name, title: setting.description.replaceAll("`", "") };
  const isChoice = name === "algorithm" || wordsOf(setting).length > 0;
  const input = isChoice
    ? html("select", attributes, ...words.map((word) => html("option", {}, word)))
    : html("input", { ...attributes, placeholder: setting.default ?? "automatic" });
  return html("label", {}, title, input);
}

export function offerMethods(names) {
  const offered = [...form.elements.algorithm.options].map((option) => option.value);
  form.elements.algorithm.append(...names.filter((name) => !offered.includes(name)).map((name) => html("option", {}, name)));
}

export function offerModel(holdTables) {
  byId("model-fields").hidden = !holdTables;
}

function field(name, setting) {
  const title = name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
  const input = html("input", { name, placeholder: setting.description ?? "", title: setting.description ?? "" });
  if (typesOf(setting)[0] === "object") input.type = "file";
  return html("label", {}, title, input);
}

function showFields() {
  const settings = analyses.get(form.elements.analysis.value);
  const own = Object.entries(settings).filter(([name]) => !(name in fit));
  byId("own-fields").replaceChildren(...own.map(([name, setting]) => field(name, setting)));
  for (const input of form.querySelectorAll("label > [name]")) {
    input.disabled = input.parentNode.hidden = input.name !== "more" && !(input.name in settings);
  }
  for (const { parentNode } of form.querySelectorAll("[type=checkbox]")) {
    parentNode.firstChild.disabled = parentNode.hidden = form.elements.analysis.value !== "fit";
  }
}

// A demo's own run. What has no field of its own goes among the other settings.
export function offerExperiment(experiment) {
  byId("experiment").hidden = !experiment;
  byId("experiment").onclick = () => {
    form.reset();
    const { target, l2, tol, precondition, trace, ...more } = experiment;
    Object.entries({ target, l2, tol, precondition, more: JSON.stringify(more) }).forEach(([name, value]) => (form.elements[name].value = value));
    form.elements.trace.checked = form.elements.paused.checked = true;
  };
}

export async function settingsOf() {
  const schema = analyses.get(form.elements.analysis.value);
  const settings = {};
  for (const [name, given] of new FormData(form)) {
    const value = (given instanceof File ? await given.text() : given).trim();
    if (!value || form.elements[name].selectedIndex === 0) continue; // The default is the coordinator's to choose.
    if (name === "more") Object.assign(settings, JSON.parse(value));
    else if (form.elements[name].type === "checkbox") settings[name] = true;
    else if (given instanceof File) settings[name] = JSON.parse(value);
    else if (typesOf(schema[name]).join() === "array") settings[name] = value.split(",").map((part) => part.trim()).filter(Boolean);
    else settings[name] = value;
  }
  return settings;
}

byId("method-fields").append(...Object.entries(METHOD_FIELDS).map(methodField));
form.elements.analysis.append(...["fit", ...[...analyses.keys()].filter((name) => name !== "fit")].map((name) => html("option", {}, name)));
form.elements.family.append(...fit.family.enum.map((name) => html("option", {}, name)));
form.elements.analysis.onchange = showFields;
form.onreset = () => setTimeout(showFields);
showFields();
