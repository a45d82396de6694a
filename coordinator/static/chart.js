// The residual curves. The coordinator thins them, so a long run costs no more to draw than a short one.

import { get } from "./api.js";
import { asText, byId, changed, say } from "./dom.js";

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

const residualsOf = (run) => get(`runs/${run.id}/residuals?points=${POINTS}`);

function curvesOfOne(residuals) {
  return SERIES.filter(([key]) => residuals[key].some(Boolean)).map(([key, name, color]) => ({
    x: residuals.round,
    // All agents take the same first step, so their disagreement after it is only rounding.
    y: residuals[key].map((value, i) => (key === "disagreement" && residuals.round[i] < 2 ? null : value || null)),
    name,
    mode: residuals.round.length < 30 ? "lines+markers" : "lines",
    line: { color, width: 2 },
  }));
}

// Runs are compared by their distance to the optimum if all know it, and otherwise by their trackers.
function curvesOfSeveral(runs, residuals) {
  const key = residuals.every(({ distance }) => distance.some(Boolean)) ? "distance" : "tracker";
  say("chart-note", `Each curve is one run's ${SERIES.find(([other]) => other === key)[1]}.`);
  return runs.map((run, i) => ({
    x: residuals[i].round,
    y: residuals[i][key].map((value) => value || null),
    name: `${asText(run.algorithm)} (${run.id.slice(0, 4)})`,
    mode: "lines",
    line: { color: COLOURS[i % COLOURS.length], width: 2 },
  }));
}

export async function drawChart(run, overlaid) {
  const runs = [...overlaid, ...(overlaid.some(({ id }) => id === run.id) ? [] : [run])];
  const residuals = await Promise.all(runs.map(residualsOf));
  const subject = runs.map(({ id }) => id).join();
  if (!changed("chart", [subject, residuals.map(({ round }) => round.at(-1))])) return;
  say("chart-note", "Tick runs in the list to lay them over this one.");
  const traces = runs.length > 1 ? curvesOfSeveral(runs, residuals) : curvesOfOne(residuals[0]);
  const layout = layoutOf(subject, { type: "log", exponentformat: "power", hoverformat: ".2e" });
  await Plotly.react(byId("chart"), traces, layout, { displayModeBar: false, responsive: true });
}
