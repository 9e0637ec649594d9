"""The console's page in headless Chromium, against real daemons. One browser serves all tests."""
import json
import math
import re
import shutil
import signal

import pytest
from console import MARKUP, TOKEN
from daemon import message, wait_until
from made_maps import level, write_maps
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.chrome.service import Service


class Page:
    """Reads by script, since the page may replace an element between two calls of the driver."""

    def __init__(self, browser):
        self.browser, self.run = browser, browser.execute_script

    def open(self, console, token=None, width=1280, height=800, touch=False):
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride",
                                     {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": touch})
        self.browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": touch})
        self.browser.get(console.url + (f"#token={token}" if token else ""))

    def each(self, selector, expression="e.textContent"):
        """Of those that can be seen."""
        return self.run(f"return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
                        f".map(e => {expression})", selector)

    def text(self, selector):
        return " ".join(self.each(selector))

    def await_text(self, selector, pattern):
        try:
            wait_until(lambda: re.search(pattern, self.text(selector)))
        except AssertionError:
            pytest.fail(f"{selector} says {self.text(selector)!r}, and never {pattern!r}")

    def states(self):
        """In the list's order."""
        return dict(self.each("#robots button", "[e.value, e.querySelector('.badge').textContent]"))

    def await_states(self, **wanted):
        wait_until(lambda: wanted.items() <= self.states().items(), wanted)

    def marker(self, name):
        """Its place on the screen, or None."""
        boxes = self.each(f".marker[data-robot={name}]", "e.getBoundingClientRect()")
        return (boxes[0]["x"], boxes[0]["y"]) if boxes else None

    def on_screen(self, x_m, y_m):
        return self.browser.execute_async_script("""
            const [x, y, done] = arguments;
            import('./site.js').then(({map}) => {
                const at = map.latLngToContainerPoint([y, x]), box = map.getContainer().getBoundingClientRect();
                done([at.x + box.x, at.y + box.y]);
            })""", x_m, y_m)

    def click(self, selector):
        wait_until(lambda: self.each(selector, "!e.matches(':disabled')") == [True], selector)
        self.browser.find_element("css selector", selector).click()

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def tab_to(self, selector):
        wait_until(lambda: self.run("return document.activeElement.matches(arguments[0])", selector)
                   or self.press(Keys.TAB), f"the keyboard to reach {selector}")

    def drag(self, start, end, pointer="mouse"):
        moves = [{"type": "pointerMove", "x": round(x), "y": round(y), "duration": 0} for x, y in (start, end)]
        steps = [moves[0], {"type": "pointerDown", "button": 0}, moves[1], {"type": "pointerUp", "button": 0}]
        self.browser.execute("actions", {"actions": [
            {"type": "pointer", "id": pointer, "parameters": {"pointerType": pointer}, "actions": steps}]})

    def shows_tracking(self):
        return "tracking" in self.text("header, nav, #detail-state") or self.each(
            ".badge[data-state=tracking], .marker[data-state=tracking], .marker use[href='#shape-tracking']")


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    for flag in ("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-proxy-server",
                 "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as made:
        yield made


@pytest.fixture
def page(browser):
    """Fails on any error of the script or breach of the content security policy."""
    yield Page(browser)
    browser.get("about:blank")
    assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []


def last_pose_given(console):
    keys = json.loads(re.findall(r"set_pose for \w+ from \S+ (.*)", console.log)[-1])
    return keys["p"], 2 * math.atan2(*keys["q"][2:])


def test_robots_appear_and_move_and_a_kidnapped_one_comes_back(page, web, serve, drive):
    daemon = serve(["r1", "r2"])
    page.open(web("-c", daemon.config, token=False))
    page.await_states(r1="waiting", r2="waiting")
    traffic = web.drive(daemon, drive)
    page.await_states(r1="tracking", r2="tracking")
    wait_until(lambda: page.each("canvas.leaflet-tile-loaded"))
    first = wait_until(lambda: page.marker("r1"))
    wait_until(lambda: math.dist(page.marker("r1"), first) > 30)

    traffic.carried = {"r2"}
    wait_until(lambda: (now := page.states())["r2"] in ("degraded", "lost") and list(now) == ["r2", "r1"]
               and page.text("button[value=r2] .advice")
               and page.each(".marker[data-robot=r2] use", "e.href.baseVal") == [f"#shape-{now['r2']}"])
    traffic.carried = set()
    page.await_states(r2="tracking")
    metre = math.dist(page.on_screen(0, 0), page.on_screen(1, 0))
    wait_until(lambda: math.dist(page.marker("r2"), page.on_screen(*traffic.place_of("r2")[:2])) < 0.5 * metre)

    page.click("button[value=r2]")
    page.await_text("#events", "(degraded|lost).*tracking")
    page.await_text("#inputs", r"framesflowing\d+ Hz")
    assert len(page.each("#sensors tr")) == 7 and page.each("#bound-chart rect") and not page.each("#commands")
    assert all("L" in path for path in page.each(".series", "e.getAttribute('d')"))
    assert set(page.run("return performance.getEntriesByType('resource').map(e => new URL(e.name).hostname)")) == {
        "127.0.0.1"}


def test_a_stalled_robot_a_dead_daemon_and_a_dead_server_all_show(page, web, serve, drive):
    daemon = serve()
    traffic, console = web.drive(daemon, drive), web("-c", daemon.config)
    page.open(console)
    page.click("button[value=r1]")

    def becomes(state):
        page.await_states(r1=state)
        assert state == "tracking" or not page.shows_tracking()
    wait_until(page.shows_tracking)
    console.process.send_signal(signal.SIGSTOP)  # As a network that has gone: no answer and no error.
    try:
        becomes("unknown")
        page.await_text("#alarm", "does not answer")
    finally:
        console.process.send_signal(signal.SIGCONT)
    becomes("tracking")
    console.process.kill()
    console.process.wait()
    becomes("unknown")
    web("-c", daemon.config, listen=f"127.0.0.1:{console.port}")
    becomes("tracking")

    traffic.paused = True
    becomes("stalled")
    traffic.paused = False
    becomes("tracking")
    daemon.kill()
    becomes("silent")
    page.await_text("#advice", "Last heard")


@pytest.mark.parametrize("pointer, width, height", [("mouse", 1280, 800), ("touch", 768, 1024)])
def test_click_and_drag_sets_a_pose(page, web, serve, drive, pointer, width, height):
    daemon = serve()
    console = web("-c", daemon.config)
    page.open(console, TOKEN, width, height, touch=pointer == "touch")
    page.click("button[value=r1]")
    wait_until(lambda: page.each("canvas.leaflet-tile-loaded"))
    assert TOKEN not in page.browser.current_url
    assert page.run("return document.documentElement.scrollWidth") <= width
    page.click("#fit")
    page.click("#place")
    place_m = drive.pose_at(drive.swing // 2)["p"][:2]
    x, y = page.on_screen(*place_m)
    page.drag((x, y), (x + 2, y), pointer)  # A slip of the hand.
    page.drag((x, y), (x - 40, y - 40), pointer)
    page.await_text("#outcome", "was given the pose")
    assert console.log.count("set_pose for r1 from") == 1

    source = daemon.subscribe("pose/")
    traffic = web.drive(daemon, drive)
    pose = source.next("pose/r1")
    traffic.paused = True
    assert pose["p"][:2] == pytest.approx(place_m, abs=0.5)
    given_m, yaw = last_pose_given(console)
    assert given_m == pytest.approx(place_m, abs=0.1) and yaw == pytest.approx(0.75 * math.pi, abs=0.03)


def test_an_operator_works_by_keyboard_and_markup_stays_text(page, web, serve, site, mflctl, tmp_path):
    db = shutil.copy(site.db, tmp_path)
    mflctl("map", "import", write_maps(tmp_path / "made.db", level, floors_m=(0, 3), note=MARKUP), "--db", db)
    daemon = serve(db=db)
    console = web("-c", daemon.config)
    page.open(console)
    page.await_states(r1="waiting")
    page.tab_to("#sign-in")
    page.press(Keys.ENTER, "not-the-right-token", Keys.ENTER)
    page.await_text("#token-note", "wrong")
    page.press(TOKEN, Keys.ENTER)
    page.tab_to("button[value=r1]")
    page.press(Keys.ENTER)

    page.tab_to("#switch")
    page.press(Keys.ENTER)
    assert wait_until(lambda: page.each("#ask-choices small", "e.textContent || null"))[0] == MARKUP
    assert not page.each("#ask-choices :is(img, b)", "1")
    page.tab_to("#ask-choices input")
    page.press(Keys.ARROW_UP, Keys.ENTER)
    page.await_text("#outcome", "now uses made@1")
    assert daemon.status()["map"] == "made"

    page.await_text("#storey", "Storey 2")
    page.tab_to("#storey")
    page.press(Keys.ARROW_DOWN)
    page.tab_to("#place")
    page.press(Keys.ENTER)
    page.tab_to("#pose-x")
    page.press("5.5", Keys.TAB, "6", Keys.TAB, "-90", Keys.ENTER)
    page.await_text("#outcome", "was given the pose")
    assert last_pose_given(console) == ([5.5, 6, 3], pytest.approx(-math.pi / 2))

    page.tab_to("#relocalize")
    page.press(Keys.ENTER, Keys.ESCAPE)
    page.tab_to("#relocalize")
    page.press(Keys.ENTER, Keys.ENTER)
    page.await_text("#outcome", "told to search")
    assert daemon.log.count("relocalize") == 1
    page.press(Keys.ESCAPE)
    assert not page.each("#detail") and page.run("return document.activeElement.value") == "r1"


def test_all_that_a_daemon_says_stays_text_and_storeys_keep_their_robots(page, web, tmp_path):
    script = web.script(low={"advice": MARKUP, "sensors": [{"name": MARKUP, "health": MARKUP}]},
                        high={"p": [5, 5, 3], "field_change_ut": 5})
    script.extra = [message("event/low", time=0, message=MARKUP)]
    db = write_maps(tmp_path / "maps.db", level, floors_m=(0, 3))
    page.open(web("--publish", script.endpoint, "--db", db))
    page.click("button[value=low]")
    for selector in ("button[value=low] .advice", "#advice", "#sensors", "#events"):
        page.await_text(selector, re.escape(MARKUP))
    assert not page.run("return document.querySelector('nav img, aside img, b')") and page.browser.title != "1"

    wait_until(lambda: page.each(".marker") == ["low"] and page.each("#storey"))
    page.click("button[value=high]")
    wait_until(lambda: page.each(".marker") == ["high"])
    page.browser.find_element("css selector", "#layer option[value=change]").click()
    x, y = page.on_screen(5.5, 5.5)
    wait_until(lambda: page.run("""
        const canvas = document.querySelector('.leaflet-changes-pane canvas'), box = canvas?.getBoundingClientRect();
        return canvas?.getContext('2d').getImageData(arguments[0] - box.x, arguments[1] - box.y, 1, 1).data[3]
        """, x, y))
