// The panel for one robot.
import { get } from "./api.js";
import { drawChart } from "./chart.js";
import { byId, make, part, quantity, setChildren, setText, spoken } from "./dom.js";
import { adviceFor, badge, isPlaced, versionOf } from "./states.js";

const panel = part("detail");
const DEFAULT_ALERT_LIMIT_M = 0.5;
let name = "";

/**
 * @param {string} title
 * @param {string} health
 * @param {string[]} figures
 */
function healthRow(title, health, figures) {
  const kind = health === "absent" ? "faint" : health === "ok" || health === "flowing" ? "" : "bad";
  return make(
    "tr",
    "",
    make("td", "", title),
    make("td", kind, spoken(health)),
    ...figures.map((text) => make("td", "", text)),
  );
}

/** @param {Pick<RobotDetail, "status" | "history" | "events">} detail */
function showReports({ status, history, events }) {
  const limit_m = status.alert_limit_m ?? DEFAULT_ALERT_LIMIT_M;
  drawChart(byId("bound-chart", SVGSVGElement), "Bound", history, (moment) => moment[2], limit_m);
  drawChart(byId("misfit-chart", SVGSVGElement), "Misfit", history, (moment) => moment[3], 1);

  const inputs = Object.entries(status.inputs ?? {});
  if (status.input) inputs.unshift(["frames", { ...status.input, health: status.input.state }]);
  setChildren(
    part("inputs"),
    inputs.map(([title, input]) =>
      healthRow(title, input.health, [quantity(input.rate_hz, 0, "Hz"), quantity(input.age_s, 2, "s")]),
    ),
  );
  setChildren(
    part("sensors"),
    (status.sensors ?? []).map((sensor) => {
      const bias_ut = sensor.bias_ut && Math.hypot(...sensor.bias_ut);
      return healthRow(sensor.name, sensor.health, [quantity(sensor.misfit_ut, 1, "µT"), quantity(bias_ut, 1, "µT")]);
    }),
  );
  const items = events.map(({ time, message }) => {
    const when = time === null ? "" : new Date(1000 * time).toLocaleTimeString([], { hourCycle: "h23" });
    return make("li", "", make("time", "", when), make("span", "", message));
  });
  setChildren(
    part("events"),
    items.length > 0 ? items.reverse() : [make("li", "faint", "None since the console started.")],
  );
}

export async function refreshDetail() {
  const asked = name;
  /** @type {RobotDetail | undefined} */
  const detail = asked ? await get(`robots/${asked}`, 5000).catch(() => undefined) : undefined;
  if (detail && asked === name) showReports(detail);
}

/** @param {Robot | undefined} robot The state comes from here alone, so that it is as fresh as the list's. */
export function showDetail(robot) {
  if (name !== (robot?.robot ?? "")) {
    name = robot?.robot ?? "";
    panel.hidden = !robot;
    document.body.classList.toggle("has-detail", !panel.hidden);
    setText(part("detail-name"), name);
    showReports({ status: {}, history: [], events: [] });
    void refreshDetail();
  }
  if (!robot) return;
  panel.dataset.state = robot.state;
  panel.classList.toggle("outdated", robot.state === "silent" || robot.state === "unknown");
  setChildren(part("detail-state"), [badge(robot.state)]);
  setText(part("advice"), adviceFor(robot), true);

  const { pose } = robot;
  const place = pose
    ? `${pose[0].toFixed(2)}, ${pose[1].toFixed(2)} m, heading ${Math.round((pose[3] * 180) / Math.PI)}°`
    : "–";
  const facts = [
    [isPlaced(robot) ? "Pose" : "Last guess", place],
    ["Bound", quantity(isPlaced(robot) ? robot.bound_m : null, 2, "m")],
    ["Map", versionOf(robot) || "–"],
  ];
  setChildren(
    part("facts"),
    facts.flatMap(([term, text]) => [make("dt", "", term), make("dd", "", text)]),
  );
}
