// The agents on an ellipse, with an arrow for each one-way link.

import { byId, changed, say, svg } from "./dom.js";
import { chooseInGraph, isChosen } from "./trace.js";

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

function choosable(element, part) {
  element.classList.toggle("chosen", isChosen(part));
  element.setAttribute("tabindex", 0);
  element.onclick = () => {
    byId("graph").querySelector(".chosen")?.classList.remove("chosen");
    element.classList.add("chosen");
    chooseInGraph(part);
  };
  element.onkeydown = (event) => event.key === "Enter" && element.onclick();
  return element;
}

function arrow(sender, edge, from, to, radius) {
  // Bent to its own left, so that the two directions of a pair do not overlap.
  const bend = { x: (from.x + to.x) / 2 + (to.y - from.y) * 0.1, y: (from.y + to.y) / 2 - (to.x - from.x) * 0.1 };
  const [start, end] = [from, to].map((point) => {
    const share = (radius + 3) / Math.hypot(bend.x - point.x, bend.y - point.y);
    return `${point.x + (bend.x - point.x) * share} ${point.y + (bend.y - point.y) * share}`;
  });
  const d = `M${start} Q${bend.x} ${bend.y} ${end}`;
  const drawn = svg(
    "g",
    { class: "link" },
    svg("title", {}, `${sender} → ${edge.receiver}: ${edge.route}, ${edge.state}. ${edge.trouble ?? ""}`),
    svg("path", { class: `edge ${edge.route} ${edge.state}`, d, "marker-end": "url(#head)" }),
    svg("path", { class: "target", d }),
  );
  return choosable(drawn, [sender, edge.receiver]);
}

function node(agent, at, radius, awaited) {
  const known = !agent.healthy ? ["bad", "down"] : awaited ? ["warn", "awaited"] : ["good", "up"];
  const [tone, state] = agent.healthy === null ? ["unknown", "unknown"] : known;
  const badge = agent.healthy ? compact.format(agent.round) : agent.healthy === null ? "?" : "down";
  const letters = [...agent.name];
  const beside = Math.abs(at.x) > 20;
  const label = beside
    ? { x: Math.sign(at.x) * (radius + 6), "text-anchor": at.x > 0 ? "start" : "end" }
    : { y: Math.sign(at.y) * (radius + 11), "text-anchor": "middle" };
  return svg(
    "g",
    { class: `agent ${tone}`, transform: `translate(${at.x} ${at.y})` },
    svg("title", {}, `${agent.name}: ${state}, round ${agent.round ?? "unknown"}, ${agent.url ?? "dials out only"}`),
    svg("circle", { r: radius }),
    svg("text", { class: "round" }, radius < 14 ? "" : badge),
    svg("text", label, letters.length > 14 ? `${letters.slice(0, 6).join("")}…${letters.slice(-7).join("")}` : agent.name),
  );
}

export function drawGraph(agents, awaited) {
  if (!changed("graph", [agents.map(({ name, healthy, round, edges }) => [name, healthy, round, edges]), awaited])) return;
  const radius = Math.min(22, 300 / agents.length);
  const places = new Map(
    agents.map(({ name }, i) => {
      const angle = (2 * Math.PI * i) / agents.length;
      return [name, { x: 135 * Math.sin(angle), y: -130 * Math.cos(angle) }];
    }),
  );
  const head = { id: "head", viewBox: "0 0 10 10", refX: 8, refY: 5, markerWidth: 6, markerHeight: 6, orient: "auto" };
  byId("graph").replaceChildren(
    svg("marker", head, svg("path", { d: "M0 0 10 5 0 10Z" })),
    ...agents.flatMap((agent) => agent.edges.map((edge) => arrow(agent.name, edge, places.get(agent.name), places.get(edge.receiver), radius))),
    ...agents.map((agent) => choosable(node(agent, places.get(agent.name), radius, awaited.includes(agent.name)), [agent.name])),
  );
  const edges = agents.flatMap((agent) => agent.edges);
  const notes = [
    edges.some((edge) => edge.route === "relay") && "Dashed edges go through the coordinator, sealed.",
    edges.some((edge) => ["failing", "dropped"].includes(edge.state)) && "Red edges do not work.",
  ];
  say("edge-notes", notes.filter(Boolean).join(" "));
}
