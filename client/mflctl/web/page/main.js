// Asks the server for the fleet ten times a second, and shows no state that is not fresh.
import { Refusal, explain, get, hasToken, repeat, setToken } from "./api.js";
import { cancelPlacing, showCommands } from "./commands.js";
import { refreshDetail, showDetail } from "./detail.js";
import { byId, duration, part, setText } from "./dom.js";
import { focusRow, onListChoice, showList } from "./list.js";
import { showMarkers } from "./markers.js";
import { offerVersions, refreshSite, reveal } from "./site.js";

const FRESH_MS = 2000;

const tokenDialog = byId("token-dialog", HTMLDialogElement);
const tokenField = byId("token", HTMLInputElement);

/** @type {Live} */
let live = { operator: false, takes_commands: false, robots: [] };
let answered = false;
let locked = false; // The server wants a token before it shows anything.
let trouble = "";
let selected = "";

// An answer is as old as its question, however long it was on the way. One clock may stand still while a tablet
// sleeps and the other may be set back, so both are read.
const now = () => [performance.now(), Date.now()];
let askedAt = now();
const age_ms = () => Math.max(...now().map((time_ms, i) => time_ms - askedAt[i]));

function alarmText() {
  if (locked) return "Sign in to see the robots.";
  if (age_ms() < FRESH_MS) return "";
  const cause = trouble || "the console's server does not answer";
  return answered
    ? `Out of date: ${cause}. Nothing is known of the last ${duration(age_ms() / 1000)}.`
    : `Nothing to show: ${cause}.`;
}

function render() {
  const alarm = alarmText();
  /** @type {Robot[]} */
  const robots = alarm ? live.robots.map((robot) => ({ ...robot, state: "unknown" })) : live.robots;
  const robot = robots.find((each) => each.robot === selected);
  // What says that the rest is stale comes first, so that no fault further down can keep it from showing.
  setText(part("alarm"), alarm, true);
  document.body.classList.toggle("offline", Boolean(alarm));
  showList(robots, selected);
  showDetail(robot);
  offerVersions(robots);
  showMarkers(robots, selected, select);
  showCommands(robot, live.operator);
  part("no-robots").hidden = !answered || robots.length > 0;
  setText(part("sign-in"), hasToken() ? "Sign out" : locked || live.takes_commands ? "Sign in" : "", true);
}

/** @param {string} name Empty for none. */
function select(name) {
  const before = selected;
  selected = name;
  render();
  const robot = live.robots.find((each) => each.robot === name);
  if (!robot) return focusRow(before);
  reveal(robot);
  part("detail-name").focus();
}

/** @param {string} note */
function askForToken(note) {
  setText(part("token-note"), note);
  tokenDialog.returnValue = "";
  if (!tokenDialog.open) tokenDialog.showModal();
}

async function poll() {
  const asked = now();
  const withToken = hasToken();
  try {
    live = await get("live", FRESH_MS);
    [askedAt, answered, locked, trouble] = [asked, true, false, ""];
  } catch (error) {
    trouble = explain(error);
    if (error instanceof Refusal && error.status === 401) {
      if (withToken) setToken(null);
      if (withToken || !locked)
        askForToken(withToken ? "That token is wrong." : "This console shows nothing without a token.");
      locked ||= !withToken;
    }
    await new Promise((resolve) => setTimeout(resolve, 400));
  }
  render();
}

// A link may bring the token behind its #, which no request carries.
function takeLinkedToken() {
  if (!location.hash.startsWith("#token=")) return;
  setToken(location.hash.slice("#token=".length));
  history.replaceState(null, "", location.pathname);
}

tokenDialog.addEventListener("close", () => {
  if (tokenDialog.returnValue === "yes") setToken(tokenField.value.trim());
  tokenField.value = "";
});
part("sign-in").addEventListener("click", () =>
  hasToken() ? setToken(null) : askForToken("Commands need the operator's token."),
);
part("close").addEventListener("click", () => select(""));
document.addEventListener("keydown", ({ key }) => {
  if (key === "Escape" && !document.querySelector("dialog[open]") && !cancelPlacing() && selected) select("");
});
document.addEventListener("visibilitychange", render);
addEventListener("hashchange", takeLinkedToken);
document.querySelector("noscript")?.remove();
onListChoice(select);
takeLinkedToken();

setInterval(() => age_ms() >= FRESH_MS && render(), 200);
void repeat(100, poll);
void repeat(1000, refreshDetail);
void repeat(2000, refreshSite);
