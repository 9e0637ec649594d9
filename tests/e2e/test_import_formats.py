"""mflctl import gives the same from every container, whole or cut short."""
import gzip
import re
import shlex
import shutil
import struct
import subprocess

import drive
import numpy as np
import pytest
import recordings

EVERYTHING = ["--mag", "/left/mag", "--mag", "/right/mag", "--poses", "/tf", "--odom", "/odom"]
ROS1 = ["none.bag", "bz2.bag", "lz4.bag"]
ROS2 = ["unchunked.mcap", "plain.mcap", "lz4.mcap", "zstd.mcap", "drive.db3"]


@pytest.fixture(scope="module")
def messages():
    return drive.record()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bags")


@pytest.fixture(scope="module")
def payloads(folder, messages):
    cdr = recordings.write_mcap({folder / name: name.split(".")[0] for name in ROS2[:-1]}, messages)
    recordings.write_db3(folder / "drive.db3", messages, cdr)
    return cdr


@pytest.fixture
def bag(request, folder, messages):
    path = folder / request.param
    if request.param in ROS2:
        request.getfixturevalue("payloads")
    elif not path.exists():
        recordings.write_ros1(path, messages, path.stem)
    return path


def assert_whole_drive(mflctl, tmp_path, *bags):
    done = mflctl("import", *bags, *EVERYTHING, "--rig-out", "rig.conf", "-o", "out.csv", cwd=tmp_path)
    assert "mflctl:" not in done.stderr
    log = drive.read_log(tmp_path / "out.csv")
    np.testing.assert_allclose(log["t"], drive.times(100), atol=1e-6)
    assert drive.assert_readings_true(log, "left").all()
    assert drive.assert_readings_true(log, "right")[1:-2].all()
    np.testing.assert_allclose([log["odom_v"], log["odom_w"]], [1 + log["t"], -log["t"]], atol=1e-5)
    np.testing.assert_allclose(drive.assert_poses_true(tmp_path / "out.tum"), drive.times(50), atol=1e-6)
    drive.assert_rig_true(tmp_path / "rig.conf")


def import_cut(mflctl, tmp_path, data):
    """Returns how many frames the bytes gave."""
    (tmp_path / "cut").write_bytes(data)
    done = mflctl("import", "cut", "--mag", "/left/mag", "-o", "out.csv", cwd=tmp_path)
    assert "cut is cut short" in done.stderr
    log = drive.read_log(tmp_path / "out.csv")
    assert drive.assert_readings_true(log, "left").all()
    return len(log)


@pytest.mark.parametrize("bag", ROS1 + ROS2, indirect=True)
def test_every_container_gives_log_trajectory_and_rig(mflctl, tmp_path, bag):
    assert_whole_drive(mflctl, tmp_path, bag)


@pytest.mark.parametrize("bag", ROS1 + ROS2, indirect=True)
def test_a_bag_cut_short_gives_what_it_has(mflctl, tmp_path, bag):
    data = bag.read_bytes()
    cuts = [int(len(data) * share) for share in (0.5, 0.61, 0.83)] + [len(data) - 1]
    frames = [import_cut(mflctl, tmp_path, data[:cut]) for cut in cuts]
    assert frames == sorted(frames) and 40 < frames[0] < 300 and frames[-1] >= 399


@pytest.mark.parametrize("bag", ROS1 + ROS2[:-1], indirect=True)
def test_zeros_left_by_a_power_cut_end_the_bag(mflctl, tmp_path, bag):
    data = bag.read_bytes()
    assert 40 < import_cut(mflctl, tmp_path, data[:len(data) // 2] + bytes(100000)) < 300


@pytest.mark.parametrize("compression", ["none", "bz2", "lz4"])
def test_the_bag_of_a_killed_ros1_recorder(mflctl, tmp_path, messages, compression):
    with recordings.open_ros1(tmp_path / "live.bag", messages, compression) as live:
        live._file.flush()
        assert import_cut(mflctl, tmp_path, (tmp_path / "live.bag").read_bytes()) > 300


def test_the_write_ahead_log_of_a_killed_ros2_recorder(mflctl, tmp_path, messages, payloads):
    live = recordings.open_db3(tmp_path / "live.db3", messages, payloads, journal="wal")
    for suffix in ("", "-wal"):
        shutil.copy(tmp_path / f"live.db3{suffix}", tmp_path / f"killed?#%41.db3{suffix}")
    live.close()
    (tmp_path / "killed?#%41.db3-shm").mkdir()  # So that even root cannot write an index there.
    (tmp_path / "link.db3").symlink_to("killed?#%41.db3")
    wal = (tmp_path / "killed?#%41.db3-wal").read_bytes()
    for name in "killed?#%41.db3", "link.db3":
        assert_whole_drive(mflctl, tmp_path, name)
        (tmp_path / "rig.conf").unlink()
    assert (tmp_path / "killed?#%41.db3-wal").read_bytes() == wal


def test_a_write_ahead_log_that_is_torn_or_elsewhere_is_named(mflctl, tmp_path, messages, payloads):
    live = recordings.open_db3(tmp_path / "live.db3", messages[:500], payloads, journal="wal")
    live.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    for _ in range(2):
        live.execute("INSERT INTO messages SELECT NULL, topic_id, timestamp, data FROM messages WHERE id = 1")
        live.commit()
    shutil.copy(tmp_path / "live.db3", tmp_path / "moved.db3")
    wal = (tmp_path / "live.db3-wal").read_bytes()
    live.close()
    assert "they are in moved.db3-wal" in mflctl("import", "moved.db3", cwd=tmp_path).stderr
    (tmp_path / "link.db3").symlink_to("moved.db3")
    (tmp_path / "link.db3-wal").write_bytes(wal)
    assert "must lie beside" in mflctl("import", "link.db3", cwd=tmp_path, status=1).stderr
    (tmp_path / "moved.db3-wal").write_bytes(wal[:-100])
    assert "cut short" in mflctl("import", "moved.db3", cwd=tmp_path).stderr


def test_a_ros2_recorder_killed_with_its_journal_in_memory(mflctl, tmp_path, messages, payloads):
    """The file is copied while a transaction has spilled part of its pages, which is what a kill would leave."""
    live = recordings.open_db3(tmp_path / "live.db3", messages[:300], payloads, journal="memory")
    live.execute("PRAGMA cache_size = 5")
    ids = dict(live.execute("SELECT name, id FROM topics"))
    for message, payload in zip(messages[300:], payloads[300:]):
        live.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)",
                     (ids[message.topic], recordings.nanoseconds(message.t), payload))
    assert import_cut(mflctl, tmp_path, (tmp_path / "live.db3").read_bytes()) > 370
    live.close()


@pytest.mark.parametrize("bag", ["drive.db3"], indirect=True)
def test_a_lost_page_of_a_db3_costs_only_its_own_messages(mflctl, tmp_path, bag, messages):
    data = bytearray(bag.read_bytes())
    page = data.index(b"left_link", len(data) // 2) // 4096 * 4096
    lost = data[page:page + 4096].count(b"left_link")
    data[page:page + 4096] = bytes(4096)
    assert import_cut(mflctl, tmp_path, data) == 401 - lost
    assert f"of its first {len(messages)} messages" in mflctl("import", tmp_path / "cut").stderr


@pytest.mark.parametrize("bag", ["plain.mcap", "zstd.mcap", "lz4.mcap"], indirect=True)
def test_an_mcap_chunk_that_was_left_open(mflctl, tmp_path, bag):
    data, at, chunks = bytearray(bag.read_bytes()), 8, []
    while len(chunks) < 3:
        op, size = struct.unpack_from("<BQ", data, at)
        chunks += [(at, at + 9 + size)] * (op == 6)
        at += 9 + size
    start, end = chunks[-1]
    whole = import_cut(mflctl, tmp_path, data[:end])
    packed_size_at = start + 41 + data[start + 37]
    for at, size in (start + 1, 8), (start + 25, 12), (packed_size_at, 8):
        data[at:at + size] = b"\xff" * size
    assert import_cut(mflctl, tmp_path, data[:end]) == whole > import_cut(mflctl, tmp_path, data[:start])


def test_a_folder_of_parts_is_one_recording_and_is_left_untouched(mflctl, tmp_path, messages, payloads):
    parts = tmp_path / "parts"
    parts.mkdir()
    (parts / "metadata.yaml").write_text("rosbag2_bagfile_information:\n")
    for i in range(12):
        part = slice(i * len(messages) // 12, (i + 1) * len(messages) // 12)
        recordings.open_db3(parts / f"parts_{i}.db3", messages[part], payloads[part], journal="wal").close()
    before = sorted(parts.iterdir())
    assert_whole_drive(mflctl, tmp_path, parts)
    assert sorted(parts.iterdir()) == before


def test_what_rosbag2_packed_itself(mflctl, tmp_path, folder, messages, payloads):
    def zstd(data):
        return subprocess.check_output(["zstd", f"--stream-size={len(data)}"], input=data)

    (tmp_path / "whole.mcap.zstd").write_bytes(zstd((folder / "plain.mcap").read_bytes()))
    assert_whole_drive(mflctl, tmp_path, "whole.mcap.zstd")
    (tmp_path / "rig.conf").unlink()
    recordings.write_db3(tmp_path / "each.db3", messages, [*map(zstd, payloads[:8]), *payloads[8:]])
    assert_whole_drive(mflctl, tmp_path, "each.db3")
    (tmp_path / "whole.db3.zstd").write_bytes(zstd((folder / "drive.db3").read_bytes()))
    (tmp_path / "rig.conf").unlink()
    assert_whole_drive(mflctl, tmp_path, "whole.db3.zstd")
    assert 40 < import_cut(mflctl, tmp_path, (tmp_path / "whole.db3.zstd").read_bytes()[:-2000])


@pytest.mark.parametrize("bag", ["none.bag", "plain.mcap", "drive.db3"], indirect=True)
def test_any_bag_may_be_gzipped(mflctl, tmp_path, bag):
    (tmp_path / "bag.gz").write_bytes(gzip.compress(bag.read_bytes(), 1))
    assert_whole_drive(mflctl, tmp_path, "bag.gz")


def test_other_topics_may_hold_messages_of_any_size(mflctl, tmp_path, messages, payloads):
    cloud = recordings.Message("/cloud", "std_msgs/String", 0, {"data": "x" * (17 << 20)})
    for bag in (recordings.write_ros1(tmp_path / "big.bag", [cloud, *messages], "lz4"),
                recordings.write_db3(tmp_path / "big.db3", [cloud, *messages], [bytes(17 << 20), *payloads])):
        assert_whole_drive(mflctl, tmp_path, bag)
        bag.unlink()
        (tmp_path / "rig.conf").unlink()


def test_the_columns_of_a_db3_are_found_by_name(mflctl, tmp_path, messages, payloads):
    db = recordings.open_db3(tmp_path / "other.db3", messages, payloads)
    db.executescript("""ALTER TABLE topics RENAME TO old;
                        CREATE TABLE topics AS SELECT serialization_format, type, 1 AS added, name, id FROM old""")
    db.close()
    assert_whole_drive(mflctl, tmp_path, "other.db3")


@pytest.mark.parametrize("bag", ["bz2.bag", "zstd.mcap"], indirect=True)
def test_a_bag_can_come_through_a_pipe(mflctl, bag):
    piped = mflctl("import", "/dev/stdin", "--mag", "/left/mag", "-o", "-", input=bag.read_bytes(), text=False)
    assert piped.stdout.count(b"\n") == 402


@pytest.mark.parametrize("bag", ["bz2.bag", "lz4.bag", "plain.mcap", "lz4.mcap", "zstd.mcap"], indirect=True)
def test_damage_is_refused_and_says_how_much_is_sound(mflctl, tmp_path, bag):
    data = bytearray(bag.read_bytes())
    data[data.index(b"BZh" if bag.stem == "bz2" else b"\x04\x22\x4d\x18" if bag.stem == "lz4" else
                    b"\x28\xb5\x2f\xfd" if bag.stem == "zstd" else b"left_link", len(data) // 2) + 40] ^= 0x10
    (tmp_path / "bad").write_bytes(data)
    (tmp_path / "out.csv").write_text("precious")
    done = mflctl("import", "bad", *EVERYTHING, "-o", "out.csv", cwd=tmp_path, status=1)
    assert (tmp_path / "out.csv").read_text() == "precious"
    sound = int(re.search(r"bad is damaged after its first (\d+) bytes", done.stderr)[1])
    assert import_cut(mflctl, tmp_path, data[:sound]) > 40


@pytest.mark.parametrize("bag", ["lz4.bag", "drive.db3", "zstd.mcap"], indirect=True)
def test_the_listing_suggests_the_right_command(mflctl, bag):
    listing = mflctl("import", bag).stdout
    assert re.search(r"^/left/mag +sensor_msgs/(msg/)?MagneticField +401 +4\.0 +100\.0 +in left_link +47 uT$",
                     listing, re.M)
    assert re.search(r"^/chatter +std_msgs/(msg/)?String +21 ", listing, re.M)
    assert "map\n  odom (moves)\n    base_footprint (moves)\n      base_link\n" in listing
    command = shlex.split(listing.split("To import it:")[1].replace("\\\n", ""))
    assert command == ["mflctl", "import", str(bag), *EVERYTHING, "--rig-out", "rig.conf", "-o", f"{bag.stem}.csv"]


@pytest.mark.parametrize("content, cause", [
    (b"t,m0_x,m0_y,m0_z\n", "no ROS bag or MCAP"), (b"#ROSBAG V1.2\n", "format 2.0"), (b"", "holds no topics"),
    (b"rosbag2_bagfile_information:\n", "name the folder"),
    (b"#ROSBAG V2.0\n\xff\xff\xff\xff", "the limit is 16777216"), (None, "No such file")])
def test_what_is_no_bag_is_named(mflctl, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "x.bag").write_bytes(content)
    assert cause in mflctl("import", tmp_path / "x.bag", status=1).stderr


@pytest.mark.parametrize("name, topic, frames, warning", [
    ("phidgets-half-nan.bag", "/imu/mag", 6974, "6990 of 13964 messages are NaN"),
    ("ardrone.bag", "/ardrone/mag", 4308, "not normalised")])
def test_real_bags_agree_with_rosbag(mflctl, shared_data, tmp_path, name, topic, frames, warning):
    path = shared_data / "captures" / name
    assert warning in mflctl("import", path, "--mag", f"m={topic}", "-o", tmp_path / "out.csv").stderr
    with pytest.importorskip("rosbag").Bag(str(path)) as real:
        rows = [(m.header.stamp.to_sec(), m.magnetic_field.x, m.magnetic_field.y, m.magnetic_field.z)
                for _, m, _ in real.read_messages(topic) if not np.isnan(m.magnetic_field.x)]
    assert len(rows) == frames
    got = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(got, np.array(rows) * [1, 1e6, 1e6, 1e6], rtol=0, atol=2e-6)
