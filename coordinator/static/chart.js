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

export async function drawChart(run) {
  const residuals = await get(`runs/${run.id}/residuals?points=${POINTS}`);
  if (!changed("chart", [run.id, residuals.round.at(-1)])) return;
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(name).trim();
  const traces = SERIES.filter(([key]) => residuals[key].some(Boolean)).map(([key, name, color]) => ({
    x: residuals.round,
    // All agents take the same first step, so their disagreement after it is only rounding.
    y: residuals[key].map((value, i) => (key === "disagreement" && residuals.round[i] < 2 ? null : value || null)),
    name,
    mode: "lines",
    line: { color, width: 2 },
  }));
  const axis = { gridcolor: colour("--line"), zeroline: false };
  const layout = {
    margin: { l: 52, r: 8, t: 8, b: 40 },
    font: { family: "system-ui, sans-serif", color: colour("--muted") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    xaxis: { ...axis, title: { text: "round" } },
    yaxis: { ...axis, type: "log", exponentformat: "power", hoverformat: ".2e" },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    uirevision: run.id,
  };
  await Plotly.react(byId("chart"), traces, layout, { displayModeBar: false, responsive: true });
}
