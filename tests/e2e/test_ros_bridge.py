"""The node in docs/ros.md, against a real mfld. Debian has no ROS 2, so mocks stand in for it."""
import re
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
from daemon import wait_until
from drive import assert_same_pose, chain, pose
from recordings import vector

ODOM_TO_BASE = pose([3, -4, 0.1], [2, -3, 70])
ODOMETRY_LAG_S = 0.07


@pytest.fixture
def page(source_dir, monkeypatch):
    """What the page's code defines."""
    monkeypatch.syspath_prepend(source_dir / "client/python")
    for name in ("rclpy", "rclpy.qos", "rclpy.time", "geometry_msgs.msg", "sensor_msgs.msg", "tf2_ros"):
        monkeypatch.setitem(sys.modules, name, MagicMock())
    sys.modules["rclpy.time"].Time = lambda seconds: MagicMock(seconds=seconds, to_msg=lambda: seconds)
    names = {"__name__": "bridge"}
    exec(re.search(r"^```python\n(.*?)^```", (source_dir / "docs/ros.md").read_text(), re.M | re.S)[1], names)
    return SimpleNamespace(**names)


def fields(values):
    return SimpleNamespace(**vector(values))


def test_readings_go_in_and_map_to_odom_comes_out(page, serve, drive):
    daemon, node, mfl = serve(), MagicMock(), page.mfl
    bus, steps = daemon.subscribe("pose/"), iter(range(drive.swing // 12, 10**6))
    with mfl.Subscriber(daemon.publish, "r1") as poses, mfl.Publisher(daemon.input) as frames:
        bridge = page.Bridge(node, "r1", [f"/mag/m{i}" for i in range(drive.readings.shape[1])], frames, poses)
        bridge.tf.can_transform = lambda _, __, time: time.seconds < bridge.t - ODOMETRY_LAG_S
        bridge.tf.lookup_transform.return_value.transform = SimpleNamespace(
            translation=fields(ODOM_TO_BASE[0]), rotation=fields(ODOM_TO_BASE[1]))
        callbacks = [call.args[2] for call in node.create_subscription.call_args_list]
        frames.wait("r1")
        daemon.ask("set_pose", **drive.start)

        def tick():
            for _, step in zip(range(5), steps):
                stamp = SimpleNamespace(sec=1000 + step // 100, nanosec=step % 100 * 10**7)
                heard = callbacks[:-1] if step % 3 == 0 else callbacks
                for callback, field_ut in zip(heard, drive.at(drive.readings, step)):
                    callback(SimpleNamespace(header=SimpleNamespace(stamp=stamp),
                                             magnetic_field=fields(np.multiply(field_ut, 1e-6))))
            bridge.on_tick()
            return bridge.broadcaster.sendTransform.call_args

        sent, = wait_until(tick, "a transform").args

    t = sent.header.stamp - 0.3
    assert t < bridge.t - ODOMETRY_LAG_S and (sent.header.frame_id, bridge.recent[0].state) == ("map", "tracking")
    used = bus.next("pose/r1", t=pytest.approx(t, abs=1e-6))
    assert used["state"] == "tracking" and used["seq"] == round((t - 1000) * 100) - drive.swing // 12 + 1
    p, q = sent.transform.translation, sent.transform.rotation
    assert_same_pose(chain(([p.x, p.y, p.z], [q.x, q.y, q.z, q.w]), ODOM_TO_BASE), (used["p"], used["q"]))
