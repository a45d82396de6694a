// The residual curves. The coordinator thins them, so a long run costs no more to draw than a short one.

import { get } from "./api.js";
import { byId, changed } from "./dom.js";

const POINTS = 1500;
const SERIES = [
  ["tracker", "tracker ‖y‖", "#2f6fdb"],
  ["disagreement", "disagreement", "#e08a1e"],
  ["change", "change in x", "#1d9e74"],
  ["distance", "distance to optimum", "#a855c7"],
];

export const COLOURS = ["#2f6fdb", "#e08a1e", "#1d9e74", "#a855c7", "#d1495b", "#00a6c7", "#8c6d31", "#7a8699"];

// A chart by round. It keeps the reader's zoom for as long as `subject` stays the same.
export function layoutOf(subject, yaxis) {
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(name).trim();
  const axis = { gridcolor: colour("--line"), zeroline: false, automargin: true };
  return {
    margin: { l: 52, r: 8, t: 8, b: 40 },
    font: { family: "system-ui, sans-serif", color: colour("--muted") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    xaxis: { ...axis, title: { text: "round" }, rangemode: "nonnegative" },
    yaxis: { ...axis, ...yaxis },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    uirevision: subject,
  };
}

export async function drawChart(run) {
  const residuals = await get(`runs/${run.id}/residuals?points=${POINTS}`);
  if (!changed("chart", [run.id, residuals.round.at(-1)])) return;
  const traces = SERIES.filter(([key]) => residuals[key].some(Boolean)).map(([key, name, color]) => ({
    x: residuals.round,
    // All agents take the same first step, so their disagreement after it is only rounding.
    y: residuals[key].map((value, i) => (key === "disagreement" && residuals.round[i] < 2 ? null : value || null)),
    name,
    mode: residuals.round.length < 30 ? "lines+markers" : "lines",
    line: { color, width: 2 },
  }));
  const layout = layoutOf(run.id, { type: "log", exponentformat: "power", hoverformat: ".2e" });
  await Plotly.react(byId("chart"), traces, layout, { displayModeBar: false, responsive: true });
}
