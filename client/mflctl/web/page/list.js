// The list of robots, those in trouble first, and their count by state.
import { byId, make, part, quantity, setChildren, setText } from "./dom.js";
import { STATES, adviceFor, badge, byNeed, isPlaced, versionOf } from "./states.js";

const list = part("robots");
const filter = byId("filter", HTMLInputElement);

class Row {
  /** @type {State | undefined} */
  state;
  badge = make("span", "");
  facts = make("span", "facts");
  advice = make("span", "advice");

  /** @param {string} name */
  constructor(name) {
    this.button = make("button", "", make("span", "name", name), this.badge, this.facts, this.advice);
    this.button.value = name;
    this.item = make("li", "", this.button);
  }

  /**
   * @param {Robot} robot
   * @param {boolean} selected
   */
  show(robot, selected) {
    if (this.state !== robot.state) this.badge.replaceChildren(badge((this.state = robot.state)));
    const bound = isPlaced(robot) && robot.bound_m !== undefined ? `within ${quantity(robot.bound_m, 2, "m")}` : "";
    setText(this.facts, [versionOf(robot) || "no map", bound].filter(Boolean).join(" · "));
    setText(this.advice, adviceFor(robot), true);
    if (this.button.ariaCurrent !== String(selected)) this.button.ariaCurrent = String(selected);
    const hidden = !robot.robot.toLowerCase().includes(filter.value.trim().toLowerCase());
    if (this.item.hidden !== hidden) this.item.hidden = hidden;
  }
}

/** @type {Map<string, Row>} */
let rows = new Map();

/** @param {Robot[]} robots */
function summarise(robots) {
  const counts = STATES.map((state) => ({ state, count: robots.filter((robot) => robot.state === state).length }));
  const present = counts.filter(({ count }) => count > 0);
  setChildren(
    part("summary"),
    present.map(({ state, count }) => badge(state, `${count} ${state}`)),
  );
  const troubled = robots.filter((robot) => robot.state !== "tracking").length;
  const title = troubled ? `(${troubled}) mfld` : "mfld";
  if (document.title !== title) document.title = title;
}

/**
 * @param {Robot[]} robots
 * @param {string} selected
 */
export function showList(robots, selected) {
  const sorted = [...robots].sort(byNeed);
  rows = new Map(sorted.map(({ robot }) => [robot, rows.get(robot) ?? new Row(robot)]));
  for (const robot of sorted) rows.get(robot.robot)?.show(robot, robot.robot === selected);
  const items = [...rows.values()].map((row) => row.item);
  if (items.length !== list.children.length || items.some((item, i) => item !== list.children[i])) {
    const focused = document.activeElement;
    list.replaceChildren(...items);
    if (focused instanceof HTMLElement && list.contains(focused)) focused.focus({ preventScroll: true });
  }
  summarise(robots);
}

/** @param {string} name */
export const focusRow = (name) => rows.get(name)?.button.focus();

/** @param {(name: string) => void} select */
export function onListChoice(select) {
  list.addEventListener("click", ({ target }) => {
    const button = target instanceof Element ? target.closest("button") : null;
    if (button) select(button.value);
  });
  list.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    const buttons = [...rows.values()].filter((row) => !row.item.hidden).map((row) => row.button);
    buttons[buttons.findIndex((button) => button === event.target) + step]?.focus();
    event.preventDefault();
  });
}
