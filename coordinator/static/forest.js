// A forest plot, one line to a row of the table: ratios on a logarithmic axis, or else estimates in their own units.

import { svg } from "./dom.js";

const [MIDDLE, HALF] = [85, 72];

export function forest(run, names) {
  const isRatio = Boolean(run.design?.ratio);
  // An intercept is no ratio, and would squeeze the others.
  const isDrawn = (name) => !/(^|\/)intercept$/.test(name);
  const widest = Math.max(1e-300, ...names.filter(isDrawn).flatMap((name) => run.intervals[name].map(Math.abs)));
  const end = isRatio ? Number(Math.exp(Math.min(widest, 14)).toPrecision(widest < 0.1 ? 4 : 2)) : Number(widest.toPrecision(2));
  const reach = (isRatio ? Math.log(end) : end) || widest;
  const at = (value) => MIDDLE + HALF * Math.max(-1.15, Math.min(1.15, value / reach));
  const labels = isRatio ? [Number((1 / end).toPrecision(widest < 0.1 ? 4 : 2)), 1, end] : [-end, 0, end];
  return {
    axis: svg("svg", { class: "interval" }, ...labels.map((label, i) => svg("text", { x: MIDDLE + (i - 1) * HALF, y: 11 }, label))),
    line(name) {
      if (!isDrawn(name)) return "";
      const [low, high] = run.intervals[name];
      return svg(
        "svg",
        { class: `interval ${low > 0 || high < 0 ? "busy" : "muted"}`, "aria-hidden": true },
        svg("line", { class: "zero", x1: MIDDLE, x2: MIDDLE, y1: -9, y2: 23 }),
        svg("line", { x1: at(low), x2: at(high), y1: 7, y2: 7 }),
        svg("circle", { cx: at(run.coefficients[name]), cy: 7, r: 2 }),
      );
    },
  };
}
