// Polls the coordinator, and carries out what the operator asks.

import { download, get, post } from "./api.js";
import { drawChart } from "./chart.js";
import { byId, html, say } from "./dom.js";
import { drawFindings } from "./findings.js";
import { offerExperiment, offerMethods, offerModel, settingsOf } from "./form.js";
import { drawGraph } from "./graph.js";
import { drawShares } from "./shares.js";
import { drawRun, drawRuns, isActive } from "./tables.js";
import { drawTrace } from "./trace.js";

const POLL_MS = 700;

let chosen = null; // Until the operator picks a run, the page follows the running or the newest one.
let shown = null;
let agents = [];
let wake = () => {};
const overlaid = new Set(); // The ids of the runs that are laid over the one shown.
let plotted = "";

function choose(id) {
  chosen = id;
  wake();
}

async function refresh() {
  let runs;
  [agents, runs] = await Promise.all([get("agents"), get("runs")]);
  const summary = runs.find((run) => run.id === chosen) ?? runs.findLast(isActive) ?? runs[0];
  say("health", `${agents.filter((agent) => agent.healthy).length} of ${agents.length} agents up`);
  drawRuns(runs, summary?.id, choose, overlaid, () => wake());
  drawShares(agents);
  const isSame = ["id", "status", "rounds"].every((field) => summary?.[field] === shown?.[field]);
  if (summary && (!isSame || (isActive(summary) && summary.status !== "paused"))) {
    const run = await get(`runs/${summary.id}`);
    drawRun(run);
    shown = run;
    await drawFindings(run);
    await drawTrace(run);
    plotted = "";
  }
  const others = runs.filter((run) => overlaid.has(run.id)).toReversed();
  const toPlot = JSON.stringify(others.map(({ id, rounds }) => [id, rounds]));
  if (shown && toPlot !== plotted) await drawChart(shown, others);
  plotted = toPlot;
  drawGraph(agents, shown && isActive(shown) ? shown.waiting_for : []);
}

// All that the page knows of the agents comes from the coordinator.
function forgetAgents() {
  const untried = (edge) => ({ ...edge, state: "unknown", trouble: null });
  say("health", agents.length ? "The agents' state is unknown" : "");
  drawGraph(agents.map((agent) => ({ ...agent, healthy: null, round: null, edges: agent.edges.map(untried) })), []);
  drawShares([]);
  if (shown && isActive(shown)) drawRun({ ...shown, status: "unknown", message: "It had not ended when last seen.", pause_at: null });
}

async function listColumns() {
  const formula = byId("run-form").elements.formula;
  const button = (name) => {
    const made = html("button", { type: "button", class: "link" }, name);
    made.onclick = () => {
      formula.setRangeText(/^\p{L}[\p{L}\d_.]*$/u.test(name) ? name : `\`${name}\``, formula.selectionStart, formula.selectionEnd, "end");
      formula.focus();
    };
    return made;
  };
  if (!byId("columns").hasChildNodes()) byId("columns").textContent = "Asking the sites for their columns…";
  try {
    const { columns } = await post("checks", {});
    byId("columns").replaceChildren(columns.length ? "All sites offer:" : "The sites share no column.", ...columns.map(button));
  } catch (error) {
    byId("columns").textContent = error.message;
  }
}

function onClick(id, action) {
  byId(id).onclick = () => action().then(wake, (error) => alert(error.message));
}

onClick("cancel", () => post(`runs/${shown.id}/cancel`));
onClick("pause", () => post(`runs/${shown.id}/pause`));
onClick("step", () => post(`runs/${shown.id}/step`, { rounds: Number(byId("step-rounds").value || 1) }));
onClick("resume", () => post(`runs/${shown.id}/resume`));
onClick("download-trace", () => download(`runs/${shown.id}/trace?format=csv`, `trace-${shown.id}.csv`));
onClick("download-result", () => download(`runs/${shown.id}`, `result-${shown.id}.json`));
onClick("download-residuals", () => download(`runs/${shown.id}/residuals?format=csv`, `residuals-${shown.id}.csv`));
byId("new-run").onclick = () => {
  const holdTables = agents.every((agent) => agent.holds_table !== false);
  offerModel(holdTables);
  byId("run-dialog").showModal();
  if (holdTables) listColumns();
  get("methods").then(offerMethods, () => {});
  get("first-run").then(offerExperiment, () => {});
};
byId("close-run").onclick = () => byId("run-dialog").close();
byId("run-form").onsubmit = async (event) => {
  event.preventDefault();
  try {
    choose((await post("runs", await settingsOf())).id);
    say("run-error", "");
    byId("run-dialog").close();
  } catch (error) {
    say("run-error", error instanceof SyntaxError ? `The other settings are not JSON: ${error.message}` : error.message);
  }
};

for (;;) {
  try {
    await refresh();
    say("trouble", "");
  } catch (error) {
    forgetAgents();
    shown &&= { ...shown, rounds: null }; // It may have been drawn only in part.
    say("trouble", `${error.message} What is shown may be out of date.`);
  }
  await new Promise((resolve) => setTimeout((wake = resolve), POLL_MS));
}
