// How a robot's state is ranked, drawn and put into words.
import { duration, make, makeSvg, spoken } from "./dom.js";

/** @type {State[]} The most pressing first. */
export const STATES = ["unknown", "silent", "stalled", "lost", "searching", "degraded", "waiting", "tracking"];

/** @param {Robot} robot Whether poses are coming, so that what it last said still holds. */
export const isCurrent = (robot) => ["tracking", "degraded", "lost", "searching"].includes(robot.state);

/** @param {Robot} robot Whether the daemon stands by its position. */
export const isPlaced = (robot) => robot.state === "tracking" || robot.state === "degraded";

/** @param {Robot} robot */
export const versionOf = (robot) => (robot.map ? `${robot.map}@${robot.map_version}` : "");

const names = new Intl.Collator("en", { numeric: true });

/** @type {(a: Robot, b: Robot) => number} */
export const byNeed = (a, b) =>
  STATES.indexOf(a.state) - STATES.indexOf(b.state) ||
  Number(Boolean(b.faults ?? b.advice)) - Number(Boolean(a.faults ?? a.advice)) ||
  names.compare(a.robot, b.robot);

/** @param {State} state Its colour comes from the nearest `data-state` around it. */
export const shape = (state) =>
  makeSvg(
    "svg",
    { class: "shape", viewBox: "-12 -12 24 24", "aria-hidden": "true" },
    makeSvg("use", { href: `#shape-${state}` }),
  );

/**
 * @param {State} state
 * @param {string} text
 */
export function badge(state, text = state) {
  const made = make("span", "badge", shape(state), text);
  made.dataset.state = state;
  return made;
}

/** @param {Robot} robot What an operator should know of it, if anything. */
export function adviceFor(robot) {
  if (robot.state === "unknown") return "";
  if (robot.state === "silent")
    return robot.age_s === null ? "Never heard. Is its daemon running?" : `Last heard ${duration(robot.age_s)} ago.`;
  const fallback = isCurrent(robot) ? spoken(robot.reason) : "no poses are coming";
  const text = robot.advice ?? (robot.state === "tracking" ? spoken(robot.faults?.join(", ") ?? "") : fallback);
  return text.replace(/^[a-z](?=[a-z]*\b)/, (letter) => letter.toUpperCase());
}
