// How each agent's time in its last run was shared between computing and waiting. The slow one waits least.

import { byId, changed, html, row } from "./dom.js";

export function drawShares(agents) {
  const timed = agents.filter((agent) => agent.healthy && agent.computing_s + agent.waiting_s > 0);
  const percents = timed.map((agent) => [agent.name, Math.round((100 * agent.computing_s) / (agent.computing_s + agent.waiting_s))]);
  if (!changed("shares", percents)) return;
  const line = ([name, percent]) => row("td", name, html("meter", { max: 100, value: percent }), `${percent}%`, `${100 - percent}%`);
  const slowestFirst = percents.toSorted(([, one], [, other]) => other - one);
  const table = html("table", {}, row("th", "Time in the last run", "", "Computing", "Waiting"), ...slowestFirst.map(line));
  byId("shares").replaceChildren(...(percents.length ? [table] : []));
}
