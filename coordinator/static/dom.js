// Every node is built here, from text nodes alone, so that a name can never become markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const row = (cell, ...cells) => html("tr", {}, ...cells.map((content) => html(cell, {}, content)));

// Plotly reads a few tags of its own in a label.
export const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export function say(id, text) {
  byId(id).textContent = text;
  byId(id).hidden = !text;
}

const drawn = new Map();

// Redrawing what has not changed would drop the reader's selection and focus.
export function changed(part, content) {
  const now = JSON.stringify(content);
  return drawn.get(part) !== now && Boolean(drawn.set(part, now));
}
