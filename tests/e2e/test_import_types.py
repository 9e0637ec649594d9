"""mflctl import finds readings within a driver's own message type, by the definition in the bag."""
import shlex

import drive
import numpy as np
import pytest
import recordings
from recordings import START_S, Message, header, vector


def uses(name, text):
    return f"{'=' * 80}\nMSG: {name}\n{text}\n"


XYZ = uses("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z")
FIELD = uses("sensor_msgs/MagneticField", "std_msgs/Header header\ngeometry_msgs/Vector3 magnetic_field\n"
             "float64[9] magnetic_field_covariance") + XYZ
HEADERS = {1: uses("std_msgs/Header", "uint32 seq\ntime stamp\nstring frame_id"),
           2: uses("std_msgs/Header", "builtin_interfaces/Time stamp\nstring frame_id")
           + uses("builtin_interfaces/Time", "int32 sec\nuint32 nanosec")}
CLUTTER = ("uint8 MODE = 3 # A constant\nstring NAME=a b\nstd_msgs/Header header\nuint8 mode\nstring[] notes\n"
           "int16[2] pair\nfloat32[] spare\nuint8[] raw\nint64 count\n")
FILLED = {"mode": 1, "notes": ["a", "bcd"], "pair": [1, 2], "spare": [1.5] * 4, "raw": [1, 2, 3], "count": 5}


def left(t, scale=1e-6):
    return drive.field_ut("left", t) * scale


# What follows the clutter in a definition, and the fields at a time.
TYPES = {
    "nested": ("sensor_msgs/MagneticField mag_field\nstring tail\n" + FIELD,
               lambda t: {"mag_field": {"magnetic_field": vector(left(t))}, "tail": "x"}),
    "vector": ("geometry_msgs/Vector3 accel\ngeometry_msgs/Vector3 mag\n" + XYZ,
               lambda t: {"accel": vector([0, 0, 9.8]), "mag": vector(left(t))}),
    "scalars": ("float32 mag_z\nfloat32 mag_y\nbool ok\nfloat64 mag_x\n",
                lambda t: dict(zip(["mag_x", "mag_y", "mag_z"], left(t, 1)))),
    "triple": ("float64[3] compass\n", lambda t: {"compass": list(left(t))}),
}


def fill(message, fields):
    for name, value in fields.items():
        inner = getattr(message, name)
        if name == "stamp":
            inner.secs, inner.nsecs = value["sec"], value["nanosec"]
        elif isinstance(value, dict):
            fill(inner, value)
        else:
            setattr(message, name, value)
    return message


def write_ros1(path, messages):
    rosbag, genpy = pytest.importorskip("rosbag"), pytest.importorskip("genpy")
    kinds = pytest.importorskip("genpy.dynamic").generate_dynamic(messages[0].type, messages[0].definition)
    with rosbag.Bag(str(path), "w") as bag:
        for m in messages:
            fields = {name: [fill(kinds["sensor_msgs/MagneticField"](), item) for item in value]
                      if name == "sensors" else value for name, value in m.fields.items()}
            bag.write(m.topic, fill(kinds[m.type](), fields), genpy.Time(0, recordings.nanoseconds(m.t)))


@pytest.fixture
def write(tmp_path):
    """Writes a bag whose messages are received a second after their stamps."""
    def write(container, members, fields_at):
        definition = CLUTTER + members + HEADERS[1 if container == "bag" else 2]
        messages = [Message("/left", "driver/Reading", t + 1, {"header": header(t, "left_link"), **FILLED,
                                                               **fields_at(t)}, definition) for t in drive.times(5)]
        path = tmp_path / f"in.{container}"
        if container == "bag":
            write_ros1(path, messages)
            return path
        payloads = recordings.write_mcap({tmp_path / "in.mcap": "zstd"}, messages)
        if container != "mcap":
            db = recordings.open_db3(path, messages, payloads)
            if container == "db3":
                db.execute("CREATE TABLE message_definitions(id INTEGER PRIMARY KEY, topic_type, encoding, "
                           "encoded_message_definition, type_description_hash)")
                db.execute("INSERT INTO message_definitions VALUES (1, 'driver/msg/Reading', 'ros2msg', ?, '')",
                           (definition,))
                db.commit()
            db.close()
        return path
    return write


def assert_imported(mflctl, path, *options, sensors=("left",)):
    assert "mflctl:" not in mflctl("import", path, *options, "-o", path.parent / "out.csv").stderr
    log = drive.read_log(path.parent / "out.csv")
    np.testing.assert_allclose(log["t"], drive.times(5), atol=1e-6)
    assert len(log.dtype.names) == 1 + 3 * len(sensors)
    assert all(drive.assert_readings_true(log, sensor).all() for sensor in sensors)


@pytest.mark.parametrize("container", ["bag", "mcap"])
@pytest.mark.parametrize("kind", TYPES)
def test_the_field_is_found_unasked_or_by_its_topic(mflctl, write, container, kind):
    path = write(container, *TYPES[kind])
    assert_imported(mflctl, path)
    assert_imported(mflctl, path, "--mag", "/left")
    command = shlex.split(mflctl("import", path).stdout.split("To import it:")[1].replace("\\\n", ""))
    assert_imported(mflctl, path, *command[3:5])


def test_a_db3_has_its_definitions_or_is_given_them(mflctl, write, tmp_path):
    assert_imported(mflctl, write("db3", *TYPES["nested"]))
    humble = write("humble", *TYPES["nested"])
    assert "give its .msg file with --msg" in mflctl("import", humble).stdout
    (tmp_path / "Reading.msg").write_text(CLUTTER + "sensor_msgs/MagneticField mag_field\nstring tail\n")
    assert_imported(mflctl, humble, "--msg", tmp_path / "Reading.msg")
    (tmp_path / "Reading.msg").write_text("float64 mag_x\nfloat64 mag_y\nfloat64 mag_z\n")
    assert "do not fit the definition" in mflctl("import", humble, "--msg", tmp_path / "Reading.msg", "--mag", "/left",
                                                 "-o", "-", status=1).stderr


@pytest.mark.parametrize("container", ["bag", "mcap"])
def test_an_array_is_a_sensor_for_each_element(mflctl, write, container):
    path = write(container, "sensor_msgs/MagneticField[] sensors\n" + FIELD, lambda t: {"sensors": [
        {"magnetic_field": vector(drive.field_ut(name, t) * 1e-6)} for name in ("left", "right")]})
    assert_imported(mflctl, path, "--mag", "left=/left/sensors/magnetic_field/0",
                    "--mag", "right=/left/sensors/magnetic_field/1", sensors=("left", "right"))
    assert mflctl("import", path, "-o", "-").stdout.startswith("t,left_0_x,left_0_y,left_0_z,left_1_x,")


def test_vectors_that_names_do_not_give_away_are_listed_and_taken_by_path(mflctl, write):
    path = write("bag", "geometry_msgs/Vector3 one\ngeometry_msgs/Vector3 two\n" + XYZ,
                 lambda t: {"one": vector([1, 2, 3]), "two": vector(left(t))})
    assert "/left/one, /left/two" in mflctl("import", path).stdout
    for wrong in "/left", "/left/three":
        assert "/left/one, /left/two" in mflctl("import", path, "--mag", wrong, "-o", "-", status=1).stderr
    for right in "/left/two", "/left.two":
        assert_imported(mflctl, path, "--mag", right)


@pytest.mark.parametrize("definition, cause", [
    ("Reading again\n" + uses("driver/Reading", "Reading again"), "deeper than the limit of 16"),
    ("T0 t\n" + "".join(uses(f"driver/T{i}", f"T{i + 1} a\n" * 50) for i in range(12)) + uses("driver/T12", ""),
     "limit of 1024 fields"),
    ("# " + "x" * 300000, "limit of 262144 bytes"), ("Unknown u\n", "uses Unknown"),
    ("IDL: driver/msg/Reading\n", "IDL"),
    ("float64[4000000002] mag\n", "do not fit"),
    ("Empty[4000000000] e\nfloat64[3] mag\n" + uses("driver/Empty", ""), "do not fit"),
], ids=["recursive", "exploding", "long", "unknown", "idl", "huge array", "huge array of nothing"])
def test_a_definition_past_a_limit_is_refused_in_little_memory(mflctl, capped, tmp_path, definition, cause):
    rosbag, genpy = pytest.importorskip("rosbag"), pytest.importorskip("genpy")
    kind = type("Reading", (), {"_type": "driver/Reading", "_md5sum": "0", "_full_text": definition})
    with rosbag.Bag(str(tmp_path / "in.bag"), "w") as bag:
        bag.write("/mag", (kind._type, bytes(8), "0", kind), genpy.Time(START_S), raw=True)
    done = mflctl("import", tmp_path / "in.bag", "--mag", "/mag", "-o", "-", status=1, preexec_fn=capped)
    assert cause in done.stderr


@pytest.mark.parametrize("name, field_of, first_ut", [
    ("nested-field.bag", lambda m: m.MagField.magnetic_field, [-23.86, -1.46, 31.29]),
    ("custom-xyz.bag", lambda m: m, [-18.40, 39.30, 27.11])])
def test_real_bags_agree_with_rosbag(mflctl, shared_data, name, field_of, first_ut):
    path = shared_data / "captures" / name
    got = np.loadtxt(mflctl("import", path, "-o", "-").stdout.splitlines()[1:], delimiter=",")[:, 1:]
    with pytest.importorskip("rosbag").Bag(str(path)) as real:
        want = [[getattr(field_of(m), axis) * 1e6 for axis in "xyz"] for _, m, _ in real.read_messages()]
    np.testing.assert_allclose(got, want, rtol=0, atol=2e-6)
    np.testing.assert_allclose(got[0], first_ut, atol=0.006)
