"""Bags written by programs that share no code with mfld: ROS's own rosbag, and Foxglove's libraries."""
import importlib
import json
import sqlite3
import subprocess
from collections import namedtuple
from pathlib import Path

import pytest

FOXGLOVE = Path(__file__).parent / "ros"
START_S = 1_700_000_000

# `t` counts from START_S; `fields` are as ROS 2 names them; only a driver's own type has a `definition`.
Message = namedtuple("Message", "topic type t fields definition", defaults=[None])


def stamp(t):
    sec, nanosec = divmod(round(t * 1e9), 10**9)
    return {"sec": START_S + sec, "nanosec": nanosec}


def nanoseconds(t):
    return START_S * 10**9 + round(t * 1e9)


def header(t, frame):
    return {"stamp": stamp(t), "frame_id": frame}


def vector(values):
    return dict(zip("xyzw", map(float, values)))


def field(topic, t, tesla, frame="imu"):
    return Message(topic, "sensor_msgs/MagneticField", t, {"header": header(t, frame), "magnetic_field": vector(tesla)})


def tf(topic, t, *edges):
    """Each edge is (parent, child, (position, quaternion))."""
    return Message(topic, "tf2_msgs/TFMessage", t, {"transforms": [
        {"header": header(t, parent), "child_frame_id": child,
         "transform": {"translation": vector(pose[0]), "rotation": vector(pose[1])}} for parent, child, pose in edges]})


def pose_fields(pose):
    return {"position": vector(pose[0]), "orientation": vector(pose[1])}


def odometry(topic, t, frame, child, pose, speed=0, yaw_rate=0):
    twist = {"linear": vector([speed, 0, 0]), "angular": vector([0, 0, yaw_rate])}
    return Message(topic, "nav_msgs/Odometry", t, {"header": header(t, frame), "child_frame_id": child,
                                                   "pose": {"pose": pose_fields(pose)}, "twist": {"twist": twist}})


def ros1_message(type_name, fields):
    package, name = type_name.split("/")
    message = getattr(importlib.import_module(f"{package}.msg"), name)()
    for slot, slot_type in zip(message.__slots__, message._slot_types):
        if slot not in fields:
            continue
        value = fields[slot]
        if slot_type == "time":
            value = type(message.stamp)(value["sec"], value["nanosec"])
        elif "/" in slot_type and slot_type.endswith("[]"):
            value = [ros1_message(slot_type[:-2], item) for item in value]
        elif "/" in slot_type:
            value = ros1_message(slot_type, value)
        setattr(message, slot, value)
    return message


def open_ros1(path, messages, compression="none"):
    """Leaves the bag open, as a recorder that is still running."""
    rosbag, genpy = pytest.importorskip("rosbag"), pytest.importorskip("genpy")
    bag = rosbag.Bag(str(path), "w", compression=compression, chunk_threshold=50000)
    for message in messages:
        bag.write(message.topic, ros1_message(message.type, message.fields), genpy.Time(0, nanoseconds(message.t)))
    return bag


def write_ros1(path, messages, compression="none"):
    open_ros1(path, messages, compression).close()
    return path


def foxglove(*args, stdin=None):
    if not (FOXGLOVE / "node_modules").is_dir():
        pytest.skip("Foxglove's libraries are absent; ./run test installs them")
    command = ["node", FOXGLOVE / "mcap.js", *args]
    return json.loads(subprocess.run(command, input=stdin, stdout=subprocess.PIPE, text=True, check=True).stdout)


def ros2_type(message):
    return message.type.replace("/", "/msg/")


def write_mcap(forms, messages):
    """`forms` maps each path to unchunked, plain, lz4 or zstd. Returns each message as CDR."""
    listed = [{"topic": m.topic, "type": ros2_type(m), "received_ns": str(nanoseconds(m.t)), "fields": m.fields,
               "definition": m.definition} for m in messages]
    targets = [word for target in forms.items() for word in target]
    return [bytes.fromhex(data) for data in foxglove("write", *targets, stdin=json.dumps(listed))]


def open_db3(path, messages, payloads, journal="delete"):
    """With the tables of ROS 2 Iron."""
    db = sqlite3.connect(path)
    db.executescript(f"""
        PRAGMA journal_mode = {journal}; PRAGMA synchronous = OFF;
        CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
            serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL,
            type_description_hash TEXT NOT NULL);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL, timestamp INTEGER NOT NULL,
            data BLOB NOT NULL);
        CREATE INDEX timestamp_idx ON messages (timestamp ASC);""")
    ids = {}
    for message, payload in zip(messages, payloads):
        if message.topic not in ids:
            row = db.execute("INSERT INTO topics VALUES (NULL, ?, ?, 'cdr', '', '')",
                             (message.topic, ros2_type(message)))
            ids[message.topic] = row.lastrowid
        db.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (ids[message.topic], nanoseconds(message.t), payload))
    db.commit()
    return db


def write_db3(path, messages, payloads):
    open_db3(path, messages, payloads).close()
    return path
