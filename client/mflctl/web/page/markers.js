// Robots on the map: a shape for the state, a pointer for the heading, a circle for the bound, and a trail.
import { make, makeSvg } from "./dom.js";
import { isInView, map, shownMap, shownSite } from "./site.js";
import { isPlaced, shape } from "./states.js";

const TRAIL_MS = 12000;
const TRAIL_STEP_MS = 400;
const CROWD = 25; // Among more than this, only those in trouble are named.

class Marker {
  /** @type {{at: L.LatLng, time_ms: number}[]} */
  past = [];
  resets = 0;
  heading = makeSvg("svg", { class: "heading", viewBox: "-12 -12 24 24" }, makeSvg("path", { d: "M20 0L11.5 5v-10z" }));
  shape = shape("unknown");
  bound = L.circle([0, 0], {
    radius: 0,
    color: "#1f2933",
    weight: 1.5,
    fillColor: "#fff",
    fillOpacity: 0.25,
    interactive: false,
  });
  casing = L.polyline([], { color: "#1f2933", weight: 4.5, opacity: 0.55, interactive: false });
  trail = L.polyline([], { color: "#fff", weight: 2, interactive: false });

  /**
   * @param {string} name
   * @param {(name: string) => void} select
   */
  constructor(name, select) {
    this.element = make("div", "marker", this.heading, this.shape, make("span", "name", name));
    this.element.dataset.robot = name;
    const icon = L.divIcon({ html: this.element, className: "", iconSize: [36, 36] });
    this.pin = L.marker([0, 0], { icon, keyboard: false }).on("click", () => select(name));
    this.layers = L.layerGroup([this.casing, this.trail, this.bound, this.pin]).addTo(map);
  }

  /**
   * No line joins the two sides of a jump.
   * @param {Robot} robot
   * @param {L.LatLng} at
   */
  extendTrail(robot, at) {
    const time_ms = performance.now();
    const unbroken = isPlaced(robot) && robot.resets === this.resets;
    this.resets = robot.resets;
    this.past = unbroken ? this.past.filter((point) => time_ms - point.time_ms < TRAIL_MS) : [];
    if (time_ms - (this.past.at(-1)?.time_ms ?? -Infinity) > TRAIL_STEP_MS) this.past.push({ at, time_ms });
    const points = [...this.past.map((point) => point.at), at];
    this.casing.setLatLngs(points);
    this.trail.setLatLngs(points);
  }

  /**
   * @param {Robot} robot
   * @param {boolean} selected
   */
  show(robot, selected) {
    if (!robot.pose) return;
    const [x, y, , yaw_rad] = robot.pose;
    const at = L.latLng(y, x);
    if (this.element.dataset.state !== robot.state) {
      this.element.dataset.state = robot.state;
      this.shape.replaceChildren(...shape(robot.state).children);
    }
    this.element.classList.toggle("selected", selected);
    this.heading.style.display = isPlaced(robot) ? "" : "none";
    this.heading.style.transform = `rotate(${-yaw_rad}rad)`;
    this.pin.options.zIndexOffset = selected ? 20000 : robot.state === "tracking" ? 0 : 10000;
    this.pin.setLatLng(at);
    this.bound.setLatLng(at).setRadius(isPlaced(robot) ? (robot.bound_m ?? 0) : 0);
    this.extendTrail(robot, at);
  }
}

/** @type {Map<string, Marker>} */
const markers = new Map();
let fittedTo = "";

/**
 * @param {Robot[]} robots
 * @param {string} selected
 * @param {(name: string) => void} select
 */
export function showMarkers(robots, selected, select) {
  const visible = new Map(robots.filter(isInView).map((robot) => [robot.robot, robot]));
  for (const [name, marker] of markers) {
    if (visible.has(name)) continue;
    marker.layers.remove();
    markers.delete(name);
  }
  for (const [name, robot] of visible) {
    const marker = markers.get(name) ?? new Marker(name, select);
    markers.set(name, marker);
    marker.show(robot, name === selected);
  }
  map.getContainer().classList.toggle("crowded", visible.size > CROWD);

  // While there is no map to fit the view to, the robots must do.
  if (!shownSite() && markers.size > 0 && fittedTo !== shownMap()) {
    fittedTo = shownMap();
    const places = [...markers.values()].map((marker) => marker.pin.getLatLng());
    map.fitBounds(L.latLngBounds(places).pad(0.3), { maxZoom: 4, animate: false });
  }
}
