// A traced run: every agent's x and y by round, and the numbers of one agent or edge in one round.

import { get } from "./api.js";
import { COLOURS, layoutOf } from "./chart.js";
import { asText, byId, changed, html, row, say } from "./dom.js";

const MOST_COORDINATES = 200;
const slider = byId("trace-round");

let run = null;
let trace = null;
let chosen = null; // An agent's name, or an edge's sender and receiver.
let drawing = 0;

const number = (value) => (value == null ? "" : value.toPrecision(8));

export async function drawTrace(shown) {
  byId("trace-card").hidden = !shown.trace;
  if (!shown.trace) return;
  const goesOn = shown.id === run?.id && trace.rounds.at(-1) <= shown.rounds;
  const follows = !goesOn || slider.value === slider.max;
  if (shown.trace.rounds.length) trace = shown.trace;
  else if (!goesOn) trace = await get(`runs/${shown.id}/trace`);
  else {
    const more = await get(`runs/${shown.id}/trace?first_round=${trace.rounds.at(-1) + 1}`);
    for (const field of ["rounds", "x", "y"]) trace[field] = trace[field].concat(more[field]);
  }
  run = shown;
  if (changed("coordinates", [run.id, trace.coordinates.length])) {
    const options = trace.coordinates.slice(0, MOST_COORDINATES).map((name) => html("option", {}, name));
    byId("trace-coordinate").replaceChildren(...options);
  }
  slider.max = Math.max(trace.rounds.length - 1, 0);
  if (follows) slider.value = slider.max;
  await drawCharts();
  await drawNumbers();
}

export function chooseInGraph(part) {
  chosen = part;
  if (trace) drawNumbers();
}

export const isChosen = (part) => JSON.stringify(part) === JSON.stringify(chosen);

const marker = () => {
  const x = trace.rounds[slider.value];
  return [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: "#888", width: 1, dash: "dot" } }];
};

async function drawCharts() {
  const j = byId("trace-coordinate").selectedIndex;
  for (const field of ["x", "y"]) {
    const curves = trace.agents.map((name, i) => ({
      x: trace.rounds,
      y: trace[field].map((agents) => agents[i][j]),
      name: asText(name),
      mode: trace.rounds.length < 30 ? "lines+markers" : "lines",
      line: { color: COLOURS[i % COLOURS.length], width: 1.5 },
    }));
    const layout = layoutOf(`${run.id} ${j}`, { title: { text: field }, exponentformat: "power" });
    Object.assign(layout, { shapes: marker(), showlegend: field === "y" && curves.length <= 16, legend: {} });
    await Plotly.react(byId(`trace-${field}`), curves, layout, { displayModeBar: false, responsive: true });
  }
}

async function drawNumbers() {
  const turn = ++drawing;
  const round = trace.rounds[slider.value];
  if (round === undefined) return;
  say("trace-at", `Round ${round}`);
  const [sender, receiver] = chosen && trace.agents.includes(chosen[0]) ? chosen : [trace.agents[0]];
  const i = trace.agents.indexOf(sender);
  let numbers = { x: trace.x[slider.value][i], y: trace.y[slider.value][i] };
  if (receiver) {
    const sent = await get(`runs/${run.id}/sent?round=${round}`);
    numbers = sent[i]?.find(([receivers]) => receivers.includes(receiver))?.[1];
  }
  if (turn !== drawing) return; // The slider has moved on meanwhile.
  say("trace-chosen", receiver ? `Edge ${sender} → ${receiver}` : `Agent ${sender}`);
  if (!numbers) return byId("trace-numbers").replaceChildren(row("td", "It carried no x and y in this round."));
  const length = Math.max(numbers.x.length, numbers.y.length);
  const names = length === trace.coordinates.length ? trace.coordinates : Array.from({ length }, (_, k) => String(k));
  byId("trace-numbers").replaceChildren(
    row("th", "", "x", receiver ? "scaled y" : "y"),
    ...names.slice(0, MOST_COORDINATES).map((name, k) => row("td", name, number(numbers.x[k]), number(numbers.y[k]))),
  );
}

byId("trace-coordinate").onchange = drawCharts;
slider.oninput = () => {
  for (const field of ["x", "y"]) Plotly.relayout(byId(`trace-${field}`), { shapes: marker() });
  drawNumbers();
};
