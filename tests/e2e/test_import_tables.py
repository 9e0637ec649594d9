"""mflctl import on other tools' tables. Only rostopic's is written by the tool itself."""
import bz2
import gzip
import json
import shutil
import subprocess

import drive
import numpy as np
import pytest
import recordings
from recordings import START_S
from scipy.spatial.transform import Rotation

T = np.arange(20) / 50
FIELD = np.array([drive.field_ut("left", t) for t in T])
POSES = [drive.map_to_base(t) for t in T]


def readings(head, row, field=FIELD):
    lines = []
    for i, (t, (x, y, z)) in enumerate(zip(np.arange(len(field)) / 50, field)):
        lines.append(row.format(i=i, t=t, ms=round(t * 1e3), ns=recordings.nanoseconds(t), sec=START_S,
                                nsec=round(t * 1e9), clock=f"14:03:{t:06.3f}", x=x, y=y, z=z,
                                X=x * 1e-6, Y=y * 1e-6, Z=z * 1e-6, gx=x / 100, gy=y / 100, gz=z / 100))
    return head + "\n".join(lines) + "\n"


READINGS = {
    "phyphox": ('"Time (s)","Magnetic field x (µT)","Magnetic field y (µT)","Magnetic field z (µT)","Absolute (µT)"\n',
                "{t:E},{x:E},{y:E},{z:E},48"),
    "Sensor Logger": ("time,seconds_elapsed,z,y,x\n", "{ns},{t},{z},{y},{x}"),
    "Physics Toolbox": ("time,gFx,gFy,gFz,Bx,By,Bz,BT\n", "{clock},0,0,1,{x},{y},{z},48"),
    "PlotJuggler": ("__time,/a/header/stamp,/a/magnetic_field/x,/a/magnetic_field/y,/a/magnetic_field/z,/b/x,/c,/d\n",
                    "{t},{t},{X},{Y},{Z},,,\n{t}1,,,,,5,,"),
    "bagpy": ("Time,header.stamp.secs,header.stamp.nsecs,header.frame_id,vector.x,vector.y,vector.z\n",
              "{i},{sec},{nsec},imu,{X},{Y},{Z}"),
    "ros2 topic echo": ("", "{sec},{nsec},imu,{X},{Y},{Z}" + ",0.0" * 9),
    "indexed": ("timestamp_ms,magnetometer[0],magnetometer[1],magnetometer[2]\n", "{ms},{x},{y},{z}"),
    "nine axes": ("Booting\nmillis\tax\tay\taz\tgx\tgy\tgz\tmx\tmy\tmz\n", "{ms}\t0\t0\t9\t1\t2\t3\t{x}\t{y}\t{z}"),
    "row of units": ("t;X;Y;Z\nms;G;G;G\n", "{ms};{gx};{gy};{gz}"),
    "no header": ("", "{t} {x} {y} {z}"),
    "Arduino": ("14:02:59.000 -> Found it at 0x1E\r\n", "{clock} -> {x}, {y}, {z}\r"),
    "PlatformIO": ("14:02:59.000 > t,m_x,m_y,m_z\n", "14:03:00.000 > {t},{x},{y},{z}"),
    "minicom": ("", "[2024-05-01 {clock}] X: {x}  Y: {y}  Z: {z} uT"),
    "saved again": ('"14:02:59.000 -> t","Bx\uff08G\uff09","By\uff08G\uff09","Bz\uff08G\uff09"\n',
                    '"14:03:00.000 -> {t}","{gx}","{gy}","{gz}"'),
    "plotter": ("Rate: 50\n", "t_ms:{ms},mx:{x},my:{y},mz:{z}"),
    "groups": ("", "time={t} Accel X: 0 Y: 0 Z: 9.8 m/s^2 Mag X: {gx} Y: {gy} Z: {gz} gauss"),
    "several lines": ("", "{clock} -> Accel: 0, 0, 9.8\n{clock} -> Mag (uT): {x}, {y}, {z}"),
    "JSON lines": ("", '{{"t": {t}, "mag": [{x}, {y}, {z}], "ok": 1}}'),
}


def trajectory(head, row):
    return head + "".join(row.format(t=t, ns=recordings.nanoseconds(t), p=p, mm=p * 1000, q=q,
                                     r=Rotation.from_quat(q).as_matrix(), yaw=Rotation.from_quat(q).as_rotvec()[2],
                                     deg=Rotation.from_quat(q).as_rotvec(degrees=True)[2]) + "\n"
                          for t, (p, q) in zip(T, POSES))


W_FIRST, W_LAST = "{p[0]},{p[1]},{p[2]},{q[3]},{q[0]},{q[1]},{q[2]}", "{p[0]},{p[1]},{p[2]},{q[0]},{q[1]},{q[2]},{q[3]}"
KITTI = " ".join(f"{{r[{i}][0]}} {{r[{i}][1]}} {{r[{i}][2]}} {{p[{i}]}}" for i in range(3))
TRAJECTORIES = {
    "EuRoC": ("#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], "
              "v_RS_R_x [m s^-1]\n", "{ns}," + W_FIRST + ",0", []),
    "TUM": ("# ground truth\n# timestamp tx ty tz qx qy qz qw\n", "{t} " + W_LAST.replace(",", " "), []),
    "bare TUM": ("", "{t} " + W_LAST.replace(",", " "), []),
    "KITTI": ("", KITTI, ["--rate", 50]),
    "KITTI with times": ("", KITTI, ["--times", "times.txt"]),
    "yaw": ("t,x,y,z,yaw,yaw_rate\n", "{t},{p[0]},{p[1]},{p[2]},{yaw},9", []),
    "degrees": ("Time;Pos X (mm);Pos Y (mm);Pos Z (mm);Theta (°)\n", "{t};{mm[0]};{mm[1]};{mm[2]};{deg}", []),
    "named": ("t,x,y,z,q0,q1,q2,q3\n", "{t}," + W_FIRST, ["--columns", "t,x,y,z,qw,qx,qy,qz"]),
}


@pytest.fixture
def run(mflctl, tmp_path):
    def run(content, *options, to="out.csv", **more):
        (tmp_path / "in.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        done = mflctl("import", "in.txt", *options, "-o", to, cwd=tmp_path, **more)
        assert (tmp_path / to).exists() == (done.returncode == 0)
        run.said = done.stderr
        if done.returncode == 0:
            is_log = to.endswith("csv")
            rows = np.genfromtxt(tmp_path / to, delimiter="," if is_log else None, skip_header=int(is_log))
            run.header = (tmp_path / to).read_text().split("\n")[0]
            (tmp_path / to).unlink()
            return rows
    return run


def assert_readings(rows):
    np.testing.assert_allclose(rows - [rows[0, 0], 0, 0, 0], np.column_stack([T, FIELD]), atol=2e-6)


def assert_poses(rows):
    np.testing.assert_allclose(rows[:, 0] - rows[0, 0], T, atol=2e-6)
    for row, pose in zip(rows, POSES, strict=True):
        drive.assert_same_pose((row[1:4], row[4:]), pose)


@pytest.mark.parametrize("layout", READINGS)
def test_readings(run, layout):
    assert_readings(run(readings(*READINGS[layout])))


@pytest.mark.parametrize("layout", TRAJECTORIES)
def test_trajectories(run, tmp_path, layout):
    head, row, options = TRAJECTORIES[layout]
    np.savetxt(tmp_path / "times.txt", T)
    assert_poses(run(trajectory(head, row), *options, to="out.tum"))


def test_what_rostopic_writes(run, tmp_path):
    if not shutil.which("rostopic"):
        pytest.skip("rostopic is absent; ./run test installs it")
    late = [m._replace(topic="/mag", t=m.t + 0.3 * m.t) for name in ("left", "right") for m in drive.readings(name, T)]
    odometry = [recordings.odometry("/odom", t, "map", "base_link", pose) for t, pose in zip(T, POSES)]
    bag = recordings.write_ros1(tmp_path / "in.bag", sorted(late + odometry, key=lambda m: m.t))
    rows = run(subprocess.check_output(["rostopic", "echo", "-b", bag, "-p", "/mag"]))
    assert run.header.startswith("t,left_link_x,") and rows[0, 0] == START_S
    assert_readings(rows[:, :4])
    assert_readings(rows[:, [0, 4, 5, 6]] - [0, 1, 1, 1])
    assert_poses(run(subprocess.check_output(["rostopic", "echo", "-b", bag, "-p", "/odom"]), to="out.tum"))


@pytest.mark.parametrize("columns", ["-,t_ms,z,y,x", "t_ms=2,x=5,y=4,z=3", "t[ms]=when,x=c,y=B,z=a (uT)"])
def test_any_table_is_read_with_its_columns_named(run, columns):
    table = readings("n,when,a (uT),b,c,d\n", "{i},{ms},{z},{y},{x},text")
    run(table, status=1)
    assert "among: n, when, a, b, c, d" in run.said and "--columns" in run.said
    assert_readings(run(table, f"--columns={columns}"))


def test_the_aids_in_a_table_come_along_in_their_units(run):
    rows = run(readings("t,a_x,a_y,a_z,gyro_x [deg/s],gyro_y [deg/s],gyro_z [deg/s],"
                        "odom_v [mm/s],odom_w,odom_vy,mx,my,mz\n",
                        "{t},0,0,9.8,0,0,180,500,0.1,0.2,{x},{y},{z}"))
    assert run.header.endswith("odom_v,odom_w,odom_vy,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z")
    np.testing.assert_allclose(rows[5, 4:], [0.5, 0.1, 0.2, 0, 0, np.pi, 0, 0, 9.8], atol=1e-6)


def test_a_monitor_runs_past_midnight_and_loses_only_garbled_lines(run):
    rows = run("23:59:59.900 -> 1,20,40\n23:59:59.950 -> 2,2\ufffd,40\n23:59:59.980 -> 2,20\n00:00:00.100 -> 3,20,40\n")
    assert rows[:, :2].tolist() == [[86399.9, 1], [86400.1, 3]] and "(2 in all)" in run.said


@pytest.mark.parametrize("content, to, advice", [
    (trajectory("", "{t}," + W_FIRST), "out.tum", "which of its last four columns is w; add --columns"),
    (trajectory("", "{t} " + W_FIRST.replace(",", " ")), "out.tum", "which of its last four columns is w"),
    (trajectory("t,x,y,z,q0,q1,q2,q3\n", "{t}," + W_FIRST), "out.tum", "which of four columns is w"),
    (trajectory("t,x,y,yaw\n", "{t},1,2,{deg}"), "out.tum", "degrees or radians? Say so, as in --columns"),
    (trajectory("t,x,y,heading\n", "{t},1,2,{yaw}"), "out.tum", "--columns"),
    (trajectory("", "{t},1,2,{yaw}"), "out.tum", "--columns t,x,y,yaw_deg"),
    (trajectory("", "{t} " * 12), "out.tum", "no rotation"),
    (trajectory(*TRAJECTORIES["EuRoC"][:2]), "out.csv", "a name that ends in .tum"),
    (readings("t,x,y,z\n", "{t},{gx},{gy},{gz}"), "out.csv", "add --unit G"),
    (readings("t,x,y,z\n", "{ms},{x},{y},{z}"), "out.csv", "t_ms, t_us or t_ns, with --columns"),
    (readings("t,x,y,z,x\n", "{t},{x},{y},{z},1"), "out.csv", "two columns name the same axis"),
    (readings("", "{z},{y},{x},48"), "out.csv", "add --columns"),
], ids=range(12))
def test_what_is_ambiguous_is_refused_and_names_the_option(run, content, to, advice):
    run(content, to=to, status=1)
    assert advice in run.said


@pytest.mark.parametrize("names, cells", [
    ("m1_x,m1_y", "1,2"), ("m1_x,m1_y,m1_z", "1,2,"), ("a1_x,a1_y,a1_z", "1,2,3")])
def test_no_sensor_is_left_out_in_silence(run, names, cells):
    assert_readings(run(readings(f"t,m0_x,m0_y,m0_z,{names}\n", "{t},{x},{y},{z}," + cells)))
    assert names[:2] in run.said and "left out" in run.said


@pytest.mark.parametrize("name, first, second", [("sensor", "a", "b"), ("id", "1", "2"), ("device", "a", "b")])
def test_sensors_that_take_turns_are_not_mixed(run, name, first, second):
    rows = run(readings(f"t,{name},x,y,z\n", f"{{t}},{first},{{x}},{{y}},{{z}}\n{{t}},{second},1,20,40"))
    assert_readings(rows[:, :4])
    assert (rows[:, 4:] == [1, 20, 40]).all() and f",{second}_x" in run.header
    assert_readings(run(readings("id,t,x,y,z\n", "{i},{t},{x},{y},{z}")))


def test_rows_without_times_say_so(run):
    run(readings("x,y,z\n", "{x},{y},{z}"))
    assert "add --rate HZ or --times FILE" in run.said


def test_packed_tables_whole_joined_cut_and_damaged(run, mflctl):
    text = readings(*READINGS["phyphox"]).encode()
    joined = gzip.compress(text[:300]) + gzip.compress(text[300:])
    for packed in joined, bz2.compress(text), text.decode().encode("utf-16"):
        assert_readings(run(packed))
    assert mflctl("import", "-", "-o", "-", input=gzip.compress(text), text=False).stdout.count(b"\n") == 21
    stored = gzip.compress(text, 0)
    rows = run(stored[:-200])
    np.testing.assert_allclose(rows[:, 1:], FIELD[:len(rows)], atol=1e-5)
    assert "cut short" in run.said and len(rows) > 10
    run(stored.replace(b"2.002", b"2.003"), status=1)
    assert "bad gzip data" in run.said


@pytest.mark.parametrize("make, cause", [
    (lambda: gzip.compress(b"1" * (1 << 20)) * 4000, "longer than the limit of 65536 bytes"),
    (lambda: (b"1," * 2000 + b"\n") * 50, "limit of 1024 columns"),
    (lambda: b"x: 1 " * 5000 + b"\n", "none of its first lines"),
    (lambda: gzip.compress(gzip.compress(b"1,2,3\n")), "packed twice"),
    (lambda: "".join(f"m{i}_x,m{i}_y,m{i}_z," for i in range(65)) + "t\n" + "1," * 195 + "0\n", "limit of 64"),
], ids=["4 GB in one line", "columns", "labels", "nesting", "sensors"])
def test_a_table_past_a_limit_is_refused_in_little_memory(run, capped, make, cause):
    run(make(), status=1, preexec_fn=capped)
    assert cause in run.said


@pytest.mark.parametrize("layout", ["phyphox", "bagpy", "Arduino", "groups"])
def test_calibrate_reads_them_too(mflctl, tmp_path, layout):
    ways = np.random.default_rng(1).normal(size=(45, 3))
    field = 48 * np.tile(ways / np.linalg.norm(ways, axis=1)[:, None], (4, 1)) + [5, -4, 3]
    field += np.random.default_rng(2).normal(size=field.shape) * 0.05
    (tmp_path / "tumble.gz").write_bytes(gzip.compress(readings(*READINGS[layout], field).encode()))
    mflctl("calibrate", "tumble.gz", "--rig-out", "rig.conf", cwd=tmp_path)
    bias = next(line for line in (tmp_path / "rig.conf").read_text().splitlines() if line.startswith("bias"))
    np.testing.assert_allclose(json.loads(f"[{','.join(bias.split()[2:])}]"), [5, -4, 3], atol=0.1)


def test_other_commands_say_which_import_to_run(mflctl, source_dir, tmp_path):
    (tmp_path / "phone.csv").write_text(readings(*READINGS["phyphox"]))
    (tmp_path / "kitti.txt").write_text(trajectory("", KITTI))
    rig = source_dir / "tests/unit/file/v1/rig.conf"
    said = mflctl("export", "phone.csv", "--rig", rig, "-o", "-", cwd=tmp_path, status=1, errors="replace").stderr
    assert "mflctl import phone.csv -o LOG.csv" in said
    said = mflctl("eval", "kitti.txt", "kitti.txt", cwd=tmp_path, status=1).stderr
    assert "mflctl import kitti.txt -o POSES.tum" in said


def test_the_shared_exports(run, shared_data):
    for name in "phyphox", "plotjuggler", "rostopic-mag", "serial-monitor":
        assert run((shared_data / f"exports/{name}.csv").read_bytes())[0, 1:4].tolist() == [-19.44, 6.37, -44.29]
    for name in "euroc-poses", "xy-yaw-poses":
        row = run((shared_data / f"exports/{name}.csv").read_bytes(), to="out.tum")[0]
        np.testing.assert_allclose([*row[:3], 2 * np.arctan2(row[6], row[7])], [1714557600, 0, 2.665, -1.4447], rtol=0,
                                   atol=5e-4)
