// The map: which version, storey and layer is shown, its tiles, and its legend. Leaflet's latitude is y, in metres.
import { explain, get, request } from "./api.js";
import { byId, part, setText } from "./dom.js";
import { versionOf } from "./states.js";

const MOST_TILE_REQUESTS = 3; // A browser has six connections to a server, and poses must not wait behind tiles.
const TILE_RETRY_MS = 2000;

/** @type {Scale} */
const CHANGE = {
  title: "Change that robots found",
  unit: "µT",
  range: [1.5, 8],
  colours: ["#fbc878", "#f59651", "#e15f4f", "#b03868", "#6c2070"],
};

const versionChoice = byId("version", HTMLSelectElement);
const storeyChoice = byId("storey", HTMLSelectElement);
const layerChoice = byId("layer", HTMLSelectElement);
const planChoice = byId("plan", HTMLInputElement);

export const map = L.map("map", {
  crs: L.CRS.Simple,
  center: [0, 0],
  zoom: 4,
  minZoom: -6,
  maxZoom: 9,
  zoomSnap: 0.25,
  preferCanvas: true,
  attributionControl: false,
  fadeAnimation: false,
});
L.control.scale({ imperial: false }).addTo(map);
new ResizeObserver(() => map.invalidateSize()).observe(map.getContainer());

/** @type {(() => Promise<void>)[]} */
const tileJobs = [];
let tileRequests = 0;

async function runTileJobs() {
  if (tileRequests === MOST_TILE_REQUESTS) return;
  tileRequests++;
  for (let job; (job = tileJobs.shift()); ) await job();
  tileRequests--;
}

/** Fetched by script, since an image's own request could not carry the token. */
class Tiles extends L.GridLayer {
  /**
   * @param {(coords: L.Coords) => string} pathOf
   * @param {L.GridLayerOptions} options
   */
  constructor(pathOf, options) {
    super({ minZoom: -6, ...options });
    this.pathOf = pathOf;
  }

  /**
   * @override
   * @param {L.Coords} coords
   * @param {L.DoneCallback} done
   */
  createTile(coords, done) {
    const canvas = document.createElement("canvas");
    const load = async () => {
      if (!canvas.isConnected) return;
      try {
        const image = await createImageBitmap(await (await request(this.pathOf(coords))).blob());
        [canvas.width, canvas.height] = [image.width, image.height];
        canvas.getContext("2d")?.drawImage(image, 0, 0);
        done(undefined, canvas);
      } catch {
        setTimeout(enqueue, TILE_RETRY_MS);
      }
    };
    const enqueue = () => {
      tileJobs.push(load);
      void runTileJobs();
    };
    setTimeout(enqueue); // By then it is in the document.
    return canvas;
  }
}

const tiles = L.layerGroup().addTo(map);
const changes = L.layerGroup().addTo(map);
map.createPane("changes").style.zIndex = "300"; // Over the tiles, and under the trails.
const changesCanvas = L.canvas({ pane: "changes" });

/** @type {{version: string, name: string, site?: Site, wantedZ_m?: number}} */
let shown = { version: "", name: "" };

export const shownMap = () => shown.name;
export const shownSite = () => shown.site;
export const shownStorey = () => shown.site?.storeys[storeyChoice.selectedIndex];

/** @param {number} z_m */
function storeyAt(z_m) {
  const gaps_m = shown.site?.storeys.map((storey) => Math.abs(storey.floor_m - z_m)) ?? [];
  return gaps_m.indexOf(Math.min(...gaps_m));
}

/** @param {Robot} robot Versions of one map share a frame. */
export const isInView = (robot) =>
  robot.pose !== undefined && robot.map === shown.name && storeyAt(robot.pose[2]) === storeyChoice.selectedIndex;

/** @param {Extent} extent */
const boundsOf = ({ x_m, y_m }) => L.latLngBounds([y_m[0], x_m[0]], [y_m[1], x_m[1]]);

function fit() {
  const storey = shownStorey();
  if (storey) map.fitBounds(boundsOf(storey), { padding: [24, 24], animate: false });
}

/** @param {Scale | undefined} scale */
function showLegend(scale) {
  part("legend").hidden = !scale;
  if (!scale) return;
  const [low, high] = scale.range;
  const decimals = high - low < 2 ? 2 : 1;
  setText(part("legend-title"), `${scale.title}, ${scale.unit}`);
  setText(part("legend-low"), low.toFixed(decimals));
  setText(part("legend-high"), high.toFixed(decimals));
  part("legend-bar").style.background = `linear-gradient(to right, ${scale.colours.join()})`;
}

function showLayers() {
  const { site, version } = shown;
  const storey = shownStorey();
  tiles.clearLayers();
  changes.clearLayers();
  part("plan-choice").hidden = !storey?.plan;
  if (!site || !storey) return showLegend(undefined);

  for (const option of layerChoice.options) option.disabled = option.value !== "change" && !storey.layers[option.value];
  if (layerChoice.selectedOptions[0].disabled) layerChoice.value = "strength";
  const ofChange = layerChoice.value === "change";
  const layer = ofChange ? "strength" : layerChoice.value;
  const folder = `maps/${version}/${storeyChoice.selectedIndex + 1}`;
  /** @type {(name: string, options: L.GridLayerOptions) => void} */
  const add = (name, options) => {
    tiles.addLayer(new Tiles(({ x, y, z }) => `${folder}/${name}/${z}/${x}/${y}?edition=${site.edition}`, options));
  };
  const plan = planChoice.checked && storey.plan;
  const className = `${plan ? "over-plan" : ""} ${ofChange ? "muted" : ""}`;
  if (storey.layers[layer])
    add(layer, { maxNativeZoom: 5, zIndex: 2, bounds: boundsOf(storey), opacity: 0.85, className });
  if (plan) add("plan", { maxNativeZoom: 7, zIndex: 1, bounds: boundsOf(plan) });
  showLegend(ofChange ? CHANGE : storey.layers[layer]);
  void refreshChanges();
}

async function refreshChanges() {
  const asked = shown;
  if (layerChoice.value !== "change" || !asked.site) return;
  /** @type {Change[] | undefined} */
  const cells = await get(`maps/${asked.version}/changes`).catch(() => undefined);
  if (!cells || asked !== shown || layerChoice.value !== "change") return;
  changes.clearLayers();
  const [low, high] = CHANGE.range;
  for (const [x, y, z, size_ut] of cells) {
    if (storeyAt(z) !== storeyChoice.selectedIndex) continue;
    const step = Math.round(Math.min(Math.max((size_ut - low) / (high - low), 0), 1) * (CHANGE.colours.length - 1));
    // The outline keeps a cell in sight from afar.
    const style = {
      color: CHANGE.colours[step],
      weight: 2,
      fillOpacity: 0.85,
      interactive: false,
      renderer: changesCanvas,
    };
    changes.addLayer(L.rectangle(L.latLngBounds([y - 0.5, x - 0.5], [y + 0.5, x + 0.5]), style));
  }
}

async function loadSite() {
  const asked = shown;
  try {
    /** @type {Site} */
    const site = await get(`maps/${asked.version}`);
    if (asked !== shown) return;
    setText(part("map-note"), "", true);
    if (site.edition === shown.site?.edition) return;
    const before = storeyChoice.selectedIndex;
    shown.site = site;
    storeyChoice.replaceChildren(
      ...site.storeys.map(({ floor_m }, i) => new Option(`Storey ${i + 1}, at ${Math.round(floor_m * 10) / 10} m`)),
    );
    storeyChoice.hidden = site.storeys.length < 2;
    storeyChoice.selectedIndex =
      before < 0 ? storeyAt(shown.wantedZ_m ?? 0) : Math.min(before, site.storeys.length - 1);
    if (before < 0) fit();
    showLayers();
  } catch (error) {
    if (asked === shown && !shown.site?.edition)
      setText(part("map-note"), `The map cannot be shown: ${explain(error)}.`, true);
  }
}

/**
 * @param {string} version
 * @param {number} [z_m] Picks the storey.
 */
function showVersion(version, z_m) {
  const name = version.split("@")[0];
  if (name !== shown.name) storeyChoice.replaceChildren();
  const { site } = name === shown.name ? shown : {};
  // Until it comes, another version's storeys serve to place the robots.
  shown = { version, name, wantedZ_m: z_m, site: site && { ...site, edition: NaN } };
  versionChoice.value = version;
  tiles.clearLayers();
  changes.clearLayers();
  setText(part("map-note"), `Loading ${version}…`, true);
  void loadSite();
}

/** @param {Robot[]} robots Offers the versions that they use, and leaves one that none uses any more. */
export function offerVersions(robots) {
  const versions = [...new Set(robots.map(versionOf))].filter(Boolean).sort();
  if (versions.join() !== [...versionChoice.options].map((option) => option.value).join()) {
    versionChoice.replaceChildren(...versions.map((version) => new Option(version)));
    versionChoice.value = shown.version;
  }
  versionChoice.hidden = versions.length === 0;
  if (versions.length === 0 || versions.includes(shown.version)) return;
  const first = robots.find((robot) => robot.map === shown.name) ?? robots.find((robot) => robot.map);
  if (first) showVersion(versionOf(first), first.pose?.[2]);
}

/** @param {Robot} robot Turns to its map and storey, and pans if it is out of sight. */
export function reveal(robot) {
  if (robot.map && versionOf(robot) !== shown.version) showVersion(versionOf(robot), robot.pose?.[2]);
  if (!robot.pose) return;
  const [x, y, z] = robot.pose;
  if (shown.site && storeyAt(z) !== storeyChoice.selectedIndex) {
    storeyChoice.selectedIndex = storeyAt(z);
    showLayers();
  }
  if (!map.getBounds().contains([y, x])) map.panTo([y, x], { animate: false });
}

/** Tries again for a map that failed, and notices a server that has started anew. */
export async function refreshSite() {
  if (shown.version) await Promise.all([loadSite(), refreshChanges()]);
}

storeyChoice.hidden = true;
versionChoice.addEventListener("change", () => showVersion(versionChoice.value));
for (const choice of [storeyChoice, layerChoice, planChoice]) choice.addEventListener("change", showLayers);
part("fit").addEventListener("click", fit);
