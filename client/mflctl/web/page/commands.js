// What an operator can do to the selected robot.
import { Refusal, explain, get, request } from "./api.js";
import { byId, make, part, setText } from "./dom.js";
import { map, reveal, shownMap, shownSite, shownStorey } from "./site.js";
import { versionOf } from "./states.js";

const LEAST_DRAG_PX = 12;
const HINT = { sigma_m: 0.3, sigma_rad: 0.2 }; // How well a hand places a robot on a screen.

const buttons = byId("commands", HTMLFieldSetElement);
const form = byId("pose-form", HTMLFormElement);
const fields = ["pose-x", "pose-y", "pose-yaw"].map((id) => byId(id, HTMLInputElement));
const dialog = byId("ask-dialog", HTMLDialogElement);
const arrow = L.polyline([], { color: "#c0262d", weight: 4, interactive: false }).addTo(map);
const stage = map.getContainer();

/** @type {Robot | undefined} */
let robot;
/** @type {{id: number, from: L.Point} | undefined} */
let drag;

const isPlacing = () => !form.hidden;

/** @param {boolean} placing */
function setPlacing(placing) {
  form.hidden = part("hint").hidden = !placing;
  part("place").ariaPressed = String(placing);
  stage.classList.toggle("placing", placing);
  for (const gesture of [map.dragging, map.doubleClickZoom]) gesture[placing ? "disable" : "enable"]();
  drag = undefined;
  arrow.setLatLngs([]);
}

/** @param {string} text */
function report(text, failed = false) {
  setText(part("outcome"), text);
  part("outcome").className = failed ? "bad" : "faint";
}

/**
 * @param {string} name
 * @param {string} command
 * @param {object} keys
 * @param {string} success
 */
async function send(name, command, keys, success) {
  report("Sending…");
  try {
    await request(`robots/${name}/${command}`, { keys });
    report(`${name} ${success}.`);
  } catch (error) {
    report(`${name}: ${explain(error)}${error instanceof Refusal ? "" : "; the command may still take effect"}.`, true);
  }
}

/**
 * @param {string} verb
 * @param {string} title
 * @param {string} note
 * @param {Node[]} choices
 * @returns {Promise<boolean>}
 */
function confirmFirst(verb, title, note, choices = []) {
  setText(part("ask-yes"), verb);
  setText(part("ask-title"), title);
  setText(part("ask-note"), note);
  part("ask-choices").replaceChildren(...choices);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }),
  );
}

/** The daemon finds the floor by itself where there is one alone. */
function height() {
  const [site, storey] = [shownSite(), shownStorey()];
  if (site?.volume && storey) return [robot?.pose?.[2] ?? storey.ride_m];
  return site && storey && site.storeys.length > 1 ? [storey.floor_m] : [];
}

/**
 * @param {number} x_m
 * @param {number} y_m
 * @param {number} yaw_rad
 */
function setPose(x_m, y_m, yaw_rad) {
  setPlacing(false);
  if (!robot) return;
  if (robot.map !== shownMap()) return report(`${robot.robot} is not on the map that is shown.`, true);
  const keys = { p: [x_m, y_m, ...height()], q: [0, 0, Math.sin(yaw_rad / 2), Math.cos(yaw_rad / 2)], ...HINT };
  const pose = `${x_m.toFixed(2)}, ${y_m.toFixed(2)} m, heading ${Math.round((yaw_rad * 180) / Math.PI)}°`;
  void send(robot.robot, "set_pose", keys, `was given the pose ${pose}`);
}

async function relocalize() {
  const name = robot?.robot;
  const note = "It forgets where it is, and does not track until it has found itself on the map again.";
  if (name && (await confirmFirst("Relocalize", `Relocalize ${name}?`, note)))
    await send(name, "relocalize", {}, "was told to search");
}

/** @param {Robot} target */
async function switchMap(target) {
  /** @type {{maps: Version[]}} */
  const { maps } = await get(`robots/${target.robot}/maps`);
  const versions = maps.filter((version) => !version.damage);
  const radios = versions.map(({ map: name, version }) => {
    const value = `${name}@${version}`;
    return Object.assign(make("input", ""), {
      type: "radio",
      name: "version",
      required: true,
      value,
      checked: value === versionOf(target),
      autofocus: value === versionOf(target),
    });
  });
  const choices = versions.map(({ active, note }, i) =>
    make("label", "", radios[i], radios[i].value + (active ? " (active)" : ""), make("small", "", note ?? "")),
  );
  const note = "On another version of its map it tracks on. On another map it starts a search.";
  if (!(await confirmFirst("Switch", `Switch the map of ${target.robot}`, note, choices))) return;
  const chosen = versions.find((_, i) => radios[i].checked);
  if (chosen)
    await send(
      target.robot,
      "use_map",
      { map: chosen.map, version: chosen.version },
      `now uses ${chosen.map}@${chosen.version}`,
    );
}

/**
 * @param {L.Point} from
 * @param {L.Point} to
 */
function drawArrow(from, to) {
  const angle = Math.atan2(to.y - from.y, to.x - from.x);
  /** @param {number} turn */
  const barb = (turn) => to.subtract([14 * Math.cos(angle + turn), 14 * Math.sin(angle + turn)]);
  arrow.setLatLngs([from, to, barb(0.5), to, barb(-0.5)].map((point) => map.containerPointToLatLng(point)));
}

stage.addEventListener("pointerdown", (event) => {
  const onControl = event.target instanceof Element && event.target.closest(".leaflet-control");
  // A second finger is a pinch, and no pose.
  const starts = isPlacing() && event.isPrimary && event.button === 0 && !onControl;
  drag = starts ? { id: event.pointerId, from: map.mouseEventToContainerPoint(event) } : undefined;
  arrow.setLatLngs([]);
  if (starts) stage.setPointerCapture(event.pointerId);
});
stage.addEventListener("pointermove", (event) => {
  if (drag?.id === event.pointerId) drawArrow(drag.from, map.mouseEventToContainerPoint(event));
});
stage.addEventListener("pointerup", (event) => {
  if (drag?.id !== event.pointerId) return;
  const [from, to] = [drag.from, map.mouseEventToContainerPoint(event)];
  drag = undefined;
  arrow.setLatLngs([]);
  if (from.distanceTo(to) < LEAST_DRAG_PX) return;
  const { lng: x_m, lat: y_m } = map.containerPointToLatLng(from);
  setPose(x_m, y_m, Math.atan2(from.y - to.y, to.x - from.x));
});
map.on("movestart", () => {
  drag = undefined;
  arrow.setLatLngs([]);
});

part("place").addEventListener("click", () => {
  setPlacing(!isPlacing());
  if (robot && isPlacing() && robot.map !== shownMap()) reveal(robot);
  form.reset();
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  const [x_m, y_m, yaw_deg] = fields.map((field) => field.valueAsNumber);
  setPose(x_m, y_m, (yaw_deg * Math.PI) / 180);
  part("place").focus();
});
part("relocalize").addEventListener("click", () => void relocalize());
part("switch").addEventListener("click", () => {
  if (robot) switchMap(robot).catch((error) => report(`No maps to choose from: ${explain(error)}.`, true));
});

/** Returns whether there was a pose being set. */
export function cancelPlacing() {
  const was = isPlacing();
  if (was) setPlacing(false);
  return was;
}

/**
 * @param {Robot | undefined} selected
 * @param {boolean} allowed
 */
export function showCommands(selected, allowed) {
  const other = selected?.robot !== robot?.robot;
  robot = selected;
  buttons.hidden = !allowed;
  buttons.disabled = robot?.state === "unknown";
  if (other) report("");
  if (other || buttons.hidden || buttons.disabled) cancelPlacing();
}
