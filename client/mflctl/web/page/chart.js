// One figure of a robot over the last minutes, shaded where it was not tracking.
import { makeSvg } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [320, 76, 30, 6, 60];

/** @param {number} value The next of 1, 2, 5, 10 and so on. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * ([1, 2, 5].find((step) => step * power >= value) ?? 10)).toPrecision(1));
}

/**
 * @param {SVGSVGElement} chart
 * @param {string} title
 * @param {Moment[]} history The oldest first.
 * @param {(moment: Moment) => number | null} figureOf
 * @param {number} limit Drawn as a dashed line. Figures far past it are cut off, to keep the usual ones legible.
 */
export function drawChart(chart, title, history, figureOf, limit) {
  const span_s = 60 * Math.max(1, Math.ceil((history[0]?.[0] ?? 0) / 60));
  const most = Math.max(0, ...history.map((moment) => figureOf(moment) ?? 0));
  const top = roundUp(Math.min(Math.max(most, 1.01 * limit), 4 * limit));
  /** @param {number} age_s */
  const x = (age_s) => WIDTH - (age_s / span_s) * (WIDTH - LEFT);
  /** @param {number} figure */
  const y = (figure) => BOTTOM - Math.min(figure / top, 1) * (BOTTOM - TOP);
  /** @type {(figure: number, kind: string) => SVGElement} */
  const line = (figure, kind) => makeSvg("line", { class: kind, x1: LEFT, x2: WIDTH, y1: y(figure), y2: y(figure) });
  /** @type {(text: string, x: number, y: number, anchor?: string) => SVGElement} */
  const label = (text, x, y, anchor = "end") => makeSvg("text", { x, y, "text-anchor": anchor }, text);

  let path = "";
  let last_s = Infinity;
  for (const moment of history) {
    const figure = figureOf(moment);
    if (figure === null) continue;
    path += `${last_s - moment[0] > 2 ? "M" : "L"}${x(moment[0]).toFixed(1)} ${y(figure).toFixed(1)}h0`;
    last_s = moment[0];
  }
  const shades = history
    .filter(([, state]) => state !== "tracking")
    .map(([age_s, state]) => {
      const left = Math.max(LEFT, x(age_s + 1));
      return makeSvg("rect", {
        "data-state": state,
        x: left,
        width: x(age_s) - left,
        y: TOP,
        height: BOTTOM - TOP,
        "shape-rendering": "crispEdges",
      });
    });
  chart.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  chart.setAttribute("aria-label", `${title} over ${span_s / 60} min: at most ${most.toFixed(2)}`);
  chart.replaceChildren(
    ...shades,
    line(0, "rule"),
    line(top, "rule"),
    line(limit, "limit"),
    makeSvg("path", { class: "series", d: path }),
    label(most > top ? `≥${top}` : String(top), LEFT - 5, TOP + 4),
    label("0", LEFT - 5, BOTTOM + 4),
    label(`${span_s / 60} min ago`, LEFT, HEIGHT - 2, "start"),
    label("now", WIDTH, HEIGHT - 2),
  );
}
