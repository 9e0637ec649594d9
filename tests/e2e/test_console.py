"""What the console serves: robots, commands, tiles, floor plans and metrics; and its unit and demo."""
import io
import json
import math
import os
import re
import signal
import subprocess
import urllib.request

import numpy as np
import pytest
from console import MAKE_CERTIFICATE, MARKUP, TOKEN, Client, Console
from container import Container, Unavailable
from daemon import PATIENCE_S, Robot, free_port, message, wait_until
from made_maps import bump, level, write_maps
from PIL import Image

PLAN = "image: {}\nresolution: 0.5\norigin: [{}]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
SHADES = np.array([[0, 254, 254], [205, 254, 254]], np.uint8)
WALL, FREE = (0x1F, 0x29, 0x33, 255), (255, 255, 255, 255)


def pixel(console, folder, x_m, y_m, zoom=5):
    column, row = x_m * 2 ** zoom / 256, -y_m * 2 ** zoom / 256
    tile = Image.open(io.BytesIO(console.get(f"/api/maps/{folder}/{zoom}/{math.floor(column)}/{math.floor(row)}")))
    return tile.getpixel((int(column % 1 * tile.width), int(row % 1 * tile.height)))


def test_robots_are_listed_as_top_lists_them(web, serve, drive, mflctl):
    daemon = serve(["r1", "r10", "r2"])
    console = web("-c", daemon.config)
    console.await_robot("r2", state="waiting", map="site")
    Robot(daemon, drive, "r1").place()
    console.await_robot("r1", state="stalled")

    def agree():
        lists = console.get("/api/robots"), mflctl.json("top", "-c", daemon.config)
        return len({str([(sorted(row), row["robot"], row.get("p"), row["silent"]) for row in rows])
                    for rows in lists}) == 1 and len(lists[0]) == 3
    wait_until(agree)
    assert b"<li>r1: stalled</li>" in console.get("/")


def test_a_fleet_file_leads_each_command_and_map_to_its_daemon(web, serve, drive, versions, short_tmp):
    daemons = {"a": serve(["a"]), "b": serve(["b"], db=versions / "maps.db")}
    (short_tmp / "fleet.conf").write_text(f"[robot gone]\npublish = {web.nowhere}\ncontrol = {web.nowhere}\n" + "".join(
        f"[robot {name}]\npublish = {daemon.publish}\ncontrol = {daemon.control}\n"
        for name, daemon in daemons.items()))
    console = web("--fleet", short_tmp / "fleet.conf")
    console.await_robot("a", map_version=1)
    console.await_robot("gone", state="silent", age_s=None)

    # The path alone says what is done, and to whom.
    reply = console.get("/api/robots/b/use_map", body={"map": "other", "cmd": "reload", "robot": "a"}, token=TOKEN)
    assert (reply["robot"], daemons["a"].status()["map"], daemons["b"].status()["map"]) == ("b", "site", "other")
    assert re.search(r'use_map for b from 127.0.0.1: \{"map":"other".*\n.*use_map for b is done', console.log)
    version = console.await_robot("b", map="other")["map_version"]
    assert console.get(f"/api/maps/other@{version}")["storeys"][0]["layers"].keys() == {"strength", "uncertainty"}
    assert pixel(console, f"other@{version}/1/strength", *drive.start["p"][:2])[3] > 0

    for path, body, status, cause in [
        ("a/set_pose", {"p": [900, 900], "q": [0, 0, 0, 1]}, 400, "off the map"),
        ("a/set_pose", b'{"p": [NaN, 0]}', 400, "JSON object"),
        ("a/relocalize", [], 400, "JSON object"),
        ("a/use_map", {"map": "other"}, 404, "other"),
        ("a/reload", {}, 404, "nothing at this path"),
        ("nobody%0Aforged/relocalize", {}, 404, "no robot"),
        ("gone/relocalize", b"", 502, "nothing answers"),
    ]:
        reply = console.ask(f"/api/robots/{path}", body, TOKEN)
        assert reply.status == status and cause in json.loads(reply.body)["error"]["message"], (path, reply.body)
    assert "\nforged" not in console.log
    wait_until(lambda: f"mflctl: nothing answers at {web.nowhere}" in console.log)


def test_only_fresh_poses_count_as_tracking(web):
    script = web.script(good={}, stuck={}, odd={"state": "flying"}, gone={},
                        wild={"p": [1e308, "x"], "q": 3, "input": [], "map": MARKUP, "map_version": -1e30})
    script.extra = [b"pose/good \xc1", b"status/good \x93\x01"]
    console = web("--publish", script.endpoint)
    for name in ("stuck", "gone"):
        console.await_robot(name, state="tracking")
    script.robots["stuck"] = {"poses": 1}  # Its frames flow and its status says tracking, but no pose comes of them.
    del script.robots["gone"]
    console.await_robot("stuck", state="stalled")
    assert console.await_robot("gone", state="silent")["pose"] == [2, 3, 0, 0]
    metrics = wait_until(lambda: (now := console.metrics())['mfld_tracking{robot="good"}'] and now)
    assert [name for name, value in metrics.items() if name.startswith("mfld_tracking") and value] == [
        'mfld_tracking{robot="good"}']
    assert [name for name in metrics if name.startswith("mfld_bound")] == ['mfld_bound_meters{robot="good"}']
    assert metrics['mfld_up{robot="gone"}'] == 0 and metrics["mfld_console_ignored_messages_total"] > 0
    assert console.get("/api/robots/good")["history"][-2][1:] == ["tracking", 0.1, 1]


def test_a_backlog_is_not_tracking_and_a_clock_that_is_set_is_no_backlog(web):
    script = web.script(late={"time": 50}, reset={"time": 1e9})  # Stamps that stand still fall ever further behind.
    console = web("--publish", script.endpoint)
    assert "s late" in wait_until(lambda: console.robots().get("late", {}).get("advice"))
    for name in script.robots:
        console.await_robot(name, state="stalled")
    script.robots = {"late": {"time": 5000}, "reset": {"time": 50}}
    for name in script.robots:
        console.await_robot(name, state="tracking")


def test_a_fleet_behind_keys(web, serve, mflctl, short_tmp):
    mflctl("keygen", short_tmp / "mfld")
    admission = mflctl("keygen", short_tmp / "web", "--role", "operator").stdout
    (short_tmp / "keys").write_text(re.search(r"operator \S{40}", admission)[0] + " web\n")
    publish, control = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    daemon = serve(start=False, secret_key=short_tmp / "mfld.key", authorized_keys=short_tmp / "keys")
    daemon.settings.update(publish=publish, control=f"{daemon.control} {control}")
    daemon.write_config()
    (short_tmp / "fleet").write_text(f"[robot r1]\npublish = {publish}\ncontrol = {control}\nserver_key = mfld.pub\n")
    console = web("--fleet", short_tmp / "fleet", "--key", short_tmp / "web.key")
    daemon.start()
    console.await_robot("r1", map="site")
    console.get("/api/robots/r1/relocalize", body={}, token=TOKEN)
    daemon.wait_for_log("key web")


def test_changes_show_where_robots_are_sure_and_go_when_the_field_is_back(web):
    script = web.script(sure={"field_change_ut": 6, "p": [-2.2, 3.7, 0]}, lost={"field_change_ut": 30, "state": "lost"})
    console = web("--publish", script.endpoint)
    console.await_robot("lost", state="lost")
    assert [cell[:4] for cell in console.get("/api/maps/made@1/changes")] == [[-2.5, 3.5, 0, 6]]
    assert console.get("/api/maps/made@2/changes") == []
    script.robots["sure"] = {"field_change_ut": 0.3, "p": [-2.9, 3.1, 0.1]}
    wait_until(lambda: console.get("/api/maps/made@1/changes") == [])


def test_tiles_put_each_storeys_field_in_its_place(web, site, tmp_path):
    def field(x, y, z):
        return 0, 0, -45 - bump(x, y, (-2, 5) if z < 2 else (3, -1), 20) - 0.1 * x, 0.25
    db = write_maps(tmp_path / "maps.db", field, level, level, level, floors_m=(0, 3), first_tile=(-1, -1))
    console = web("--publish", web.nowhere, "--db", db, "--rig", site.rig)
    storeys = console.get("/api/maps/made@1")["storeys"]
    assert [storey["floor_m"] for storey in storeys] == [0, 3]
    assert storeys[0]["x_m"] == pytest.approx([-4, 8], abs=0.2)
    highest = (*bytes.fromhex(storeys[0]["layers"]["strength"]["colours"][-1][1:]), 255)
    for zoom, version in ((2, 2), (5, 3), (8, 4)):  # More versions than it keeps.
        assert [pixel(console, f"made@1/{storey}/strength", *at, zoom) == highest
                for storey in (1, 2) for at in ((-2, 5), (3, -1))] == [True, False, False, True]
        assert pixel(console, f"made@{version}/1/strength", -2, 5) != highest
    assert pixel(console, "made@1/1/strength", 9, 5)[3] == 0
    steep, flat = (sum(pixel(console, "made@1/1/accuracy", *at)) for at in ((-2, 4.5), (5, 0)))
    assert steep > flat  # Paler is better.
    console.get("/api/maps/made@1/1/strength/-6/2147483647/-2147483648")
    for path, status in {"made@9": 404, "made": 400, "made@1/3/strength/0/0/0": 404, "made@1/0/strength/0/0/0": 404,
                         "made@1/1/plan/0/0/0": 404, "made@1/1/strength/9/0/0": 404, "made@1/1/strength/0/x/0": 400,
                         "made@1/1/strength/0/0/99999999999": 400}.items():
        assert console.ask(f"/api/maps/{path}").status == status, path


def test_floor_plans_lie_where_nav2_puts_them_however_they_were_saved(web, tmp_path):
    Image.fromarray(SHADES).save(tmp_path / "a.pgm")
    Image.fromarray(SHADES).convert("RGBA").save(tmp_path / "a b.png")
    Image.fromarray(255 - SHADES).save(tmp_path / "negative.png")
    Image.fromarray(np.array([[100, 0, 0], [255, 0, 0]], np.uint8)).save(tmp_path / "raw.png")
    (tmp_path / "plain.pgm").write_bytes(b"P2\r\n# CREATOR: 1 2\r\n3 2\r\n255\r\n0 254 254\r\n205 254 254")
    (tmp_path / "deep.pgm").write_bytes(b"P5 3 2 65535\n" + (SHADES.astype(int) * 257).astype(">u2").tobytes())
    usual = PLAN.format("a.pgm", "1, 2, 0")
    plans = [usual.encode(), usual.replace("\n", "\r\n").encode("utf-8-sig"), usual.encode("utf-16"),
             usual.replace("[1, 2, 0]", "\n- 1.0\n- 2.\n- -0.0 # yaw").replace("negate: 0", "negate: false").encode(),
             usual.replace("a.pgm", "negative.png").replace("negate: 0", "negate: 1").encode(),
             usual.replace("a.pgm", "raw.png\nmode: raw").encode(),
             *(usual.replace("a.pgm", name).encode() for name in ('"a b.png"', "plain.pgm", f"{tmp_path}/deep.pgm"))]
    (tmp_path / "turned.yaml").write_text(PLAN.format("a.pgm", f"1, 2, {math.pi / 2}"))
    options = ["--plan", tmp_path / "turned.yaml", "--plan", f"other={tmp_path}/1.yaml"]
    for storey, text in enumerate(plans, 1):
        (tmp_path / f"{storey}.yaml").write_bytes(text)
        options += ["--plan", f"made:{storey}={tmp_path}/{storey}.yaml"]
    db = write_maps(tmp_path / "maps.db", level, floors_m=range(0, 3 * len(plans) + 1, 3), tiles=(1, 1))
    console = web("--publish", web.nowhere, "--db", db, *options)
    for storey in range(1, len(plans) + 1):
        wall, free, unknown = (pixel(console, f"made@1/{storey}/plan", *at)
                               for at in ((1.2, 2.8), (2.3, 2.2), (1.2, 2.2)))
        assert (wall, free, unknown[3]) == (WALL, FREE, 0), plans[storey - 1]
    assert [pixel(console, f"made@1/{len(plans) + 1}/plan", *at) for at in ((0.2, 2.2), (0.8, 3.3))] == [WALL, FREE]
    extent = console.get("/api/maps/made@1")["storeys"][-1]["plan"]
    assert extent["x_m"] + extent["y_m"] == pytest.approx([0, 1, 2, 3.5])


@pytest.mark.parametrize("change, image, cause", [
    (("resolution: 0.5", "resolution: 0"), b"", "'resolution' must be"),
    (("1, 2, 0", "1, .nan, 0"), b"", "'origin' must be"),
    (("image:", "picture:"), b"", "no 'image'"),
    (("]", ""), b"", "is not YAML"),
    (("negate", "#" * 20000), b"", "name the YAML file"),
    (("a.pgm", "b.pgm"), b"", "b.pgm: No such file"),
    (("", ""), b"P5 3 2 255\n\0\0", "ends after 2 of 6"),
    (("", ""), b"P5 99999999999999999999 99999 255\n", "pixels"),
    (("", ""), b"BM", "neither PGM nor"),
])
def test_a_faulty_floor_plan_is_refused(mflctl, web, tmp_path, change, image, cause):
    (tmp_path / "a.pgm").write_bytes(image)
    (tmp_path / "a.yaml").write_text(PLAN.format("a.pgm", "1, 2, 0").replace(*change))
    assert cause in mflctl("web", "--publish", web.nowhere, "--listen", "127.0.0.1:0", "--plan", tmp_path / "a.yaml",
                           status=1, timeout=PATIENCE_S).stderr


def promtool(*args, **options):
    done = subprocess.run(["promtool", *args], capture_output=True, **options)
    assert done.returncode == 0, done


def test_text_stays_a_label(web):
    script = web.script(r1={"sensors": [{"name": MARKUP + "\nforged 1", "health": "ok"}]})
    script.extra = [message("event/r1", message=MARKUP)]
    console = web("--publish", script.endpoint)
    wait_until(lambda: console.robots() and console.get("/api/robots/r1")["events"])
    assert b"\nforged" not in console.get("/metrics")
    promtool("check", "metrics", input=console.get("/metrics"))


def test_prometheus_scrapes_the_metrics_and_raises_an_alert(web, serve, drive, source_dir, tmp_path):
    daemon = serve(["r1"])
    console, rules = web("-c", daemon.config), source_dir / "etc/alerts.yml"
    web.drive(daemon, drive)
    metrics = wait_until(lambda: "mfld_pose_delay_seconds" in str(now := console.metrics()) and now.get(
        'mfld_tracking{robot="r1"}') and now.get('mfld_input_rate_hertz{robot="r1",input="frames"}') and now)
    assert metrics['mfld_map_version{robot="r1",map="site"}'] == 1
    assert 0 < metrics['mfld_bound_meters{robot="r1"}'] < 0.5
    text = console.get("/metrics")
    promtool("check", "metrics", input=text)
    promtool("check", "rules", "--lint-fatal", rules)
    served = {name.partition("{")[0] for name in metrics}
    assert set(re.findall(r"mfld_\w+", rules.read_text())) <= served
    assert served == set(re.findall(r"# TYPE (\w+)", text.decode()))
    assert served == set(re.findall(r"`(mfld_\w+)", (source_dir / "docs/console.md").read_text()))

    (tmp_path / "prometheus.yml").write_text(json.dumps({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"}, "rule_files": [str(rules)],
        "scrape_configs": [{"job_name": "mfld", "static_configs": [{"targets": [f"127.0.0.1:{console.port}"]}]}]}))
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(f"http://{address}/api/v1/query?query={expression}") as reply:
                return {(row["metric"].get("alertname"), row["metric"].get("robot"), row["value"][1])
                        for row in json.load(reply)["data"]["result"]}
        except OSError:
            return set()
    with subprocess.Popen(["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                           f"--web.listen-address={address}", "--log.level=error"], cwd=tmp_path) as prometheus:
        try:
            wait_until(lambda: query("mfld_tracking") == {(None, "r1", "1")})
            daemon.kill()
            wait_until(lambda: ("MfldRobotSilent", "r1", "1") in query("ALERTS"))
            assert query("mfld_tracking") == {(None, "r1", "0")}
        finally:
            prometheus.kill()


def test_the_unit_verifies_and_is_exposed_by_two_points_at_most(build_dir, mflctl, tmp_path):
    unit = tmp_path / "mfld-web.service"
    unit.write_text(re.sub(r"=/.*/bin/mflctl ", f'="{mflctl}" ', (build_dir / "systemd" / unit.name).read_text()))
    for check in (["verify", "--recursive-errors=no", "--man=no"], ["security", "--offline=true", "--threshold=20"]):
        done = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True)
        assert done.returncode == 0, done


@pytest.mark.opt_in
def test_the_unit_serves_maps_and_commands_from_its_sandbox(installed, site, source_dir, tmp_path):
    """As it is installed, and then with the manual's drop-in, in a network of its own."""
    if os.geteuid() != 0:
        pytest.skip("booting systemd needs root")
    config = "/" + str(installed("etc/mfld/mfld.conf").relative_to(installed.root))
    drop_in = re.search(r"```ini\n(.*?)```", (source_dir / "docs/console.md").read_text(), re.S)[1]
    (tmp_path / "open.conf").write_text(drop_in.replace("/etc/mfld/mfld.conf", config))
    (tmp_path / "mfld.conf").write_text(installed("share/mfld/mfld.conf").read_text() + "\n".join(
        ["", "[robot r1]", "rig = /rig.conf", "map = site", "input = ipc:///run/mfld/input", ""]))
    given = {"root": installed.root, "site": site.folder, **{path.name: path for path in tmp_path.glob("*.conf")}}
    ask = ("SSL_CERT_FILE=/etc/mfld/web/cert.pem python3 -c 'import urllib.request as u; print(u.urlopen(u.Request("
           '"{}://localhost:7080/api/{}", {}, dict(Authorization={}))).read())\'').format
    try:
        with Container(tmp_path, given) as machine:
            machine.run(f"cp -r --no-preserve=ownership /given/root/*/ / && cp /given/mfld.conf {config} && "
                        "install -m 644 /given/site/rig.conf / && "
                        "systemd-sysusers && install -Dm 660 -o mfld -g mfld /given/site/maps.db /var/lib/mfld/maps.db"
                        " && ip link set lo up && systemctl daemon-reload && systemctl start mfld mfld-web")
            machine.wait_for(ask("http", "maps/site@1/1/accuracy/4/0/-1", None, '""') + " | grep PNG")
            machine.run("mount --make-rshared /")  # As at a real boot; credentials need it.
            machine.run("mkdir -p /etc/mfld/web /etc/systemd/system/mfld-web.service.d && "
                        "cp /given/open.conf /etc/systemd/system/mfld-web.service.d && cd /etc/mfld/web && "
                        f"umask 077 && echo {TOKEN} >token && {MAKE_CERTIFICATE} && systemctl daemon-reload && "
                        "systemctl restart mfld-web")
            machine.wait_for(ask("https", "robots/r1/relocalize", 'b"{}"', f'"Bearer {TOKEN}"'))
            assert "401" in machine.run(ask("https", "robots", None, '""'), status=1)
            machine.wait_for("journalctl -u mfld-web | grep 'relocalize for r1 is done'")
            assert "can read the token" not in machine.run("journalctl -u mfld-web")
    except Unavailable as reason:
        pytest.skip(f"this machine does not permit a container: {reason}")


def test_an_installed_console_has_its_whole_page(installed, web, source_dir, tmp_path):
    installed("system/mfld-web.service")
    installed("share/mfld/alerts.yml")
    command = [installed("bin/mflctl"), "web", "--publish", web.nowhere, "--listen", "127.0.0.1:0"]
    console = Console(command, tmp_path / "log")
    try:
        for file in (source_dir / "client/mflctl/web/page").iterdir():
            if file.suffix in (".js", ".css", ".svg"):
                assert console.get(f"/{file.name}") == file.read_bytes()
    finally:
        console.close()


def test_the_demo_loses_a_robot_finds_it_again_and_ends_on_ctrl_c(mflctl, tmp_path):
    command = [mflctl, "demo", tmp_path, "--web", "--listen", "127.0.0.1:0", "--speed", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            link = next(re.search(r":(\d+)/#token=(\w+)", line) for line in demo.stdout if "#token" in line)
            console = Client(int(link[1]))
            for tracking in (True, False, True):
                wait_until(lambda: (console.robots()["r3"]["state"] == "tracking") == tracking)
            assert len(console.robots()) == 5 and console.get("/api/live", token=link[2])["operator"]
            assert console.get("/api/maps/demo@1")["storeys"][0]["plan"]
            demo.send_signal(signal.SIGINT)
            assert demo.wait(PATIENCE_S) == 0
            with pytest.raises(ConnectionRefusedError):
                console.ask("/")
        finally:
            demo.kill()
