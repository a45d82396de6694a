// The chosen run's header, its coefficients, and the list of runs.

import { byId, changed, html, row, say } from "./dom.js";
import { forest } from "./forest.js";

const MOST_COEFFICIENTS = 500;
const TONES = { converged: "good", completed: "good", running: "busy", waiting: "busy", failed: "bad", diverged: "bad", infeasible: "bad" };

export const isActive = (run) => ["running", "waiting", "paused"].includes(run.status);
const tone = (run) => TONES[run.status] ?? "warn";
const words = (run) => run.status.replaceAll("_", " ");

function figure(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  return size && (size < 1e-3 || size >= 1e7) ? value.toExponential(digits - 1) : String(Number(value.toPrecision(digits)));
}

export function drawRun(run) {
  const subject = run.settings.formula ?? `of ${run.design?.target ?? "the label"}`;
  const model = run.design?.family ? `${run.design.family} model ${subject}` : "";
  const what = [run.settings.analysis, model || run.settings.formula].filter(Boolean).join(" ");
  byId("run-title").textContent = `Run ${run.id}${what && ": " + what}`;
  say("status", words(run));
  byId("status").className = `pill ${tone(run)}`;
  const stalled = isActive(run) && run.waiting_for.length > 0;
  say("message", (stalled ? `Waiting for ${run.waiting_for.join(", ")}. ` : "") + run.message);
  byId("message").className = stalled ? "banner warn" : run.status === "failed" ? "banner bad" : "muted";
  byId("warnings").replaceChildren(...run.warnings.map((warning) => html("li", {}, warning)));
  byId("cancel").hidden = !isActive(run);
  const isHeld = run.pause_at != null;
  byId("pause").hidden = !isActive(run) || run.status === "paused" || (run.settings.analysis ?? "fit") !== "fit";
  byId("stepping").hidden = !isHeld;
  byId("resume").hidden = !isHeld && run.status !== "failed" && run.status !== "cancelled";
  byId("download-result").hidden = byId("download-residuals").hidden = false;
  const figures = {
    Algorithm: run.prices ? "split" : [...new Set([run.algorithm, run.finished_by ?? run.algorithm])].join(", then "),
    "Asked by": run.operator,
    "Left out": run.lost_agents.join(", ") || null,
    Cost: run.value == null ? null : figure(run.value, 8),
    [run.prices ? "Mismatch" : "Violation"]: run.violation?.toExponential(1),
    "Local solves": run.prices && run.cost.solves.toLocaleString("en"),
    Rounds: run.rounds.toLocaleString("en"),
    Step: typeof run.step_size === "number" ? figure(run.step_size) : null,
    Seconds: figure(run.seconds, 3),
    Rows: run.rows?.toLocaleString("en"),
    "Relative error": run.accuracy?.toExponential(1),
    Deviance: run.deviance == null ? null : figure(run.deviance, 6),
    Events: run.events?.toLocaleString("en"),
    "Log-likelihood": run.log_likelihood == null ? null : figure(run.log_likelihood, 6),
    AIC: run.aic == null ? null : figure(run.aic, 6),
  };
  const known = Object.entries(figures).filter(([, value]) => value != null);
  byId("figures").replaceChildren(...known.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
  if (changed("coefficients", [run.id, run.status])) (run.prices ? drawTies : drawCoefficients)(run);
}

function drawTies(run) {
  const line = (kind) => ([name, values]) => {
    const numbers = [values].flat(Infinity);
    const rounding = 1e-10 * numbers.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    const shown = numbers.slice(0, MOST_COEFFICIENTS).map((value) => figure(Math.abs(value) < rounding ? 0 : value));
    return row("td", name, kind, html("span", { class: "numbers" }, shown.join(", ") + (shown.length < numbers.length ? ", …" : "")));
  };
  const lines = [...Object.entries(run.prices).map(line("price")), ...Object.entries(run.shared).map(line("agreed value"))];
  say("coefficients-title", "Prices and agreed values");
  byId("coefficients").replaceChildren(row("th", "Tie", "Kind", "Values"), ...lines);
  say("choices", "");
}

function drawCoefficients(run) {
  const all = Object.entries(run.coefficients ?? {});
  const kept = all.filter(([, value]) => value || !run.settings.l1);
  const shown = kept.slice(0, MOST_COEFFICIENTS);
  const ratio = run.design?.ratio;
  let rows = [row("th", "Term", "Estimate"), ...shown.map(([name, value]) => row("td", name, figure(value, 6)))];
  if (run.standard_errors) {
    const [plot, onScale] = [forest(run, shown.map(([name]) => name)), ratio ? Math.exp : (value) => value];
    const ratioTitle = ratio ? [ratio[0].toUpperCase() + ratio.slice(1)] : [];
    rows = [row("th", "Term", "Estimate", "Std. error", "p-value", ...ratioTitle, "95% interval", plot.axis)];
    for (const [name, value] of shown) {
      const ends = run.intervals[name].map((end) => figure(onScale(end), 3)).join(" to ");
      const figures = [figure(value), figure(run.standard_errors[name], 3), figure(run.p_values[name], 2)];
      rows.push(row("td", name, ...figures, ...(ratio ? [figure(Math.exp(value))] : []), ends, plot.line(name)));
    }
  }
  if (kept.length > shown.length) rows.push(row("td", `${kept.length - shown.length} more in the JSON`));
  if (all.length > kept.length) rows.push(row("td", `${all.length - kept.length} more`, "0"));
  rows.push(...run.aliased.map((name) => row("td", name, "NA")));
  if (!all.length) rows = [row("td", isActive(run) ? "They appear when the run ends." : "This run gave none.")];
  say("coefficients-title", "Coefficients");
  byId("coefficients").replaceChildren(...rows);
  say("choices", (run.design?.choices ?? []).join(" "));
}

function overlayBox(run, overlaid, onChange) {
  const box = html("input", { type: "checkbox", "aria-label": `Lay run ${run.id} over the residual plot` });
  box.checked = overlaid.has(run.id);
  box.onclick = (event) => {
    event.stopPropagation();
    overlaid[box.checked ? "add" : "delete"](run.id);
    onChange();
  };
  return box;
}

export function drawRuns(runs, chosen, choose, overlaid, onOverlay) {
  if (!changed("runs", [runs.map(({ id, status, rounds }) => [id, status, rounds]), chosen])) return;
  const rows = runs.map((run) => {
    const format = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", hour12: false };
    const when = new Date(1000 * run.submitted).toLocaleString(undefined, format);
    const status = html("span", { class: `pill ${tone(run)}` }, words(run));
    const line = row("td", html("button", { class: "link" }, run.id), run.algorithm, run.rounds.toLocaleString("en"), status, overlayBox(run, overlaid, onOverlay));
    line.title = `Submitted ${when}`;
    line.className = run.id === chosen ? "chosen" : "";
    line.onclick = () => choose(run.id);
    return line;
  });
  byId("runs").replaceChildren(row("th", "Run", "Method", "Rounds", "Status", "Plot"), ...rows);
}
