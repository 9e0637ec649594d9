"""The ROS 1 node: python3 -m mfl.ros1 _config:=FILE"""
import importlib
import sys
import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import rospy
from nav_msgs.srv import LoadMap, LoadMapResponse
from std_srvs.srv import Empty, EmptyResponse

from ._ros import Bridge, Delivery, Inbox, Message, Parameters, read_robot

FLUSH_S = 0.2  # rospy cannot say when the last state has left its queue.


@cache
def message_type(kind: str) -> Any:
    package, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


def packed(kind: Any) -> Any:
    """Passes for that type, but keeps the bytes: a batch is unpacked more quickly than each by a thread just woken."""
    identity = {name: getattr(kind, name) for name in ("_type", "_md5sum", "_full_text")}
    return type(kind.__name__, (rospy.AnyMsg,), identity)


class Ros1:
    """A Graph."""

    def __init__(self) -> None:
        self._publishers: dict[str, Any] = {}

    def subscribe(self, topic: str, kind: str, delivery: Delivery) -> Callable[[], list[Message]]:
        inbox, unpacked = Inbox(), message_type(kind)
        rospy.Subscriber(topic, packed(unpacked), inbox.append, tcp_nodelay=True)
        return lambda: [unpacked().deserialize(each._buff) for each in inbox.fetch()]

    def advertise(self, topic: str, kind: str, delivery: Delivery) -> Callable[[Message], None]:
        self._publishers[topic] = rospy.Publisher(topic, message_type(kind), queue_size=100, tcp_nodelay=True,
                                                  latch=delivery is Delivery.LATCHED)
        publish: Callable[[Message], None] = self._publishers[topic].publish
        return publish

    def new(self, kind: str) -> Message:
        return message_type(kind)()

    def new_status(self, level: int) -> Message:
        return message_type("diagnostic_msgs/DiagnosticStatus")(level=level)

    def stamp(self, t: float) -> Message:
        return rospy.Time(0, round(max(t, 0) * 1e9))

    def seconds(self, stamp: Message) -> float:
        seconds: float = stamp.secs + stamp.nsecs * 1e-9
        return seconds

    def now_s(self) -> float:
        return float(rospy.get_time())

    def own_name(self) -> str:
        return str(rospy.get_name()).lstrip("/")

    def resolve(self, topic: str) -> str:
        return str(rospy.resolve_name(topic))

    def published(self) -> Mapping[str, str]:
        try:
            return dict(rospy.get_published_topics())
        except (OSError, rospy.ROSException):  # Topics that are connected need no master.
            return {}

    def has_readers(self, topic: str) -> bool:
        return bool(self._publishers[topic].get_num_connections())

    def qos_faults(self) -> Mapping[str, str]:
        return {}

    def log(self, level: int, text: str) -> None:
        (rospy.loginfo, rospy.logwarn, rospy.logerr)[level]("%s", text)


def get_parameter(name: str, default: Any) -> Any:
    """ROS 1's AMCL calls the heading initial_pose_a, and needs no switch to start from it."""
    if name == "set_initial_pose":
        default = rospy.has_param("~initial_pose_x")
    return rospy.get_param("~initial_pose_a" if name == "initial_pose_yaw" else f"~{name}", default)


def serve(bridge: Bridge) -> None:
    def empty(action: Callable[[], object]) -> Callable[[Message], Message]:
        def answer(_: Message) -> Message:
            if refusal := action():
                raise rospy.ServiceException(str(refusal))
            return EmptyResponse()
        return answer

    rospy.Subscriber("initialpose", message_type("geometry_msgs/PoseWithCovarianceStamped"), bridge.daemon.set_pose)
    for name in ("global_localization", "reinitialize_global_localization"):
        rospy.Service(name, Empty, empty(bridge.daemon.relocalize))
    rospy.Service("request_nomotion_update", Empty, empty(bridge.outputs.repeat_pose))
    rospy.Service("mfld/use_map", LoadMap,
                  lambda request: LoadMapResponse(result=bridge.daemon.use_map(request.map_url)))


def main() -> int:
    rospy.init_node("mfld")
    try:
        parameters = Parameters.read(get_parameter)
        robot = read_robot(parameters.config, parameters.robot, rospy.get_namespace())
        bridge = Bridge(Ros1(), robot, parameters)
    except (OSError, ValueError) as cause:
        rospy.logfatal("%s", cause)
        return 1

    def finish() -> None:
        bridge.close()
        time.sleep(FLUSH_S)
    rospy.on_shutdown(finish)
    serve(bridge)
    while not (rospy.is_shutdown() or bridge.failed):
        time.sleep(0.5)
    return int(bridge.failed)


if __name__ == "__main__":
    sys.exit(main())
