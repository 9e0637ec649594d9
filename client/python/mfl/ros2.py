"""The ROS 2 node: python3 -m mfl.ros2 --ros-args -p config:=FILE

Configuring reads the parameters, the configuration and the rig. Topics and services are there while it is active.
"""
import importlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache
from typing import Any

import rclpy
from builtin_interfaces.msg import Time
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_policy_name_from_kind
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from std_srvs.srv import Empty

from ._ros import Bridge, Delivery, Inbox, Message, Parameters, Robot, read_robot

try:
    import rclpy.event_handler as events
except ImportError:  # Humble
    import rclpy.qos_event as events

QOS_FAULT_SHOWN_S = 60
SENSOR_DEPTH = 500
READ = {Delivery.SENSOR: QoSProfile(depth=SENSOR_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT),
        Delivery.RELIABLE: QoSProfile(depth=10),
        Delivery.LATCHED: QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)}
WRITE = {Delivery.RELIABLE: QoSProfile(depth=100),
         Delivery.LATCHED: QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)}


@cache
def message_type(kind: str) -> Any:
    package, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


class Polled(MutuallyExclusiveCallbackGroup):  # type: ignore[misc]
    """Keeps subscriptions from the executor, which rebuilds its wait set for each message and so starves busy ones."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Ros2:
    """A Graph. Subscriptions end with `active`; publishers stay, so that the latched state does."""

    def __init__(self, node: Any, active: ExitStack) -> None:
        self._node, self._active, self._polled = node, active, Polled()
        self._publishers: dict[str, Any] = {}
        self._qos_faults: dict[str, tuple[str, float]] = {}

    def _on_qos_fault(self, topic: str) -> Callable[[Any], None]:
        def note(event: Any) -> None:
            self._qos_faults[topic] = qos_policy_name_from_kind(event.last_policy_kind), time.monotonic()
        return note

    def listen(self, topic: str, kind: str, delivery: Delivery, take: Callable[[Message], object],
               group: Any = None) -> Any:
        handlers = events.SubscriptionEventCallbacks(incompatible_qos=self._on_qos_fault(topic),
                                                     use_default_callbacks=False)
        made = self._node.create_subscription(message_type(kind), topic, take, READ[delivery],
                                              event_callbacks=handlers, callback_group=group)
        self._active.callback(self._node.destroy_subscription, made)
        return made

    def subscribe(self, topic: str, kind: str, delivery: Delivery) -> Callable[[], list[Message]]:
        inbox = Inbox()
        if delivery is not Delivery.SENSOR:
            self.listen(topic, kind, delivery, inbox.append)
            return inbox.fetch
        made = self.listen(topic, kind, delivery, inbox.append, self._polled)

        def fetch() -> list[Message]:
            with made.handle:
                while len(inbox) < SENSOR_DEPTH and (taken := made.handle.take_message(made.msg_type, False)):
                    inbox.append(taken[0])
            return inbox.fetch()
        return fetch

    def advertise(self, topic: str, kind: str, delivery: Delivery) -> Callable[[Message], None]:
        if topic not in self._publishers:
            handlers = events.PublisherEventCallbacks(incompatible_qos=self._on_qos_fault(topic),
                                                      use_default_callbacks=False)
            self._publishers[topic] = self._node.create_publisher(message_type(kind), topic, WRITE[delivery],
                                                                  event_callbacks=handlers)
        publish: Callable[[Message], None] = self._publishers[topic].publish
        return publish

    def new(self, kind: str) -> Message:
        return message_type(kind)()

    def new_status(self, level: int) -> Message:
        return message_type("diagnostic_msgs/DiagnosticStatus")(level=bytes([level]))

    def stamp(self, t: float) -> Message:
        seconds, nanoseconds = divmod(round(max(t, 0) * 1e9), 10**9)
        return Time(sec=seconds, nanosec=nanoseconds)

    def seconds(self, stamp: Message) -> float:
        seconds: float = stamp.sec + stamp.nanosec * 1e-9
        return seconds

    def now_s(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def own_name(self) -> str:
        return str(self._node.get_fully_qualified_name()).lstrip("/")

    def resolve(self, topic: str) -> str:
        return str(self._node.resolve_topic_name(topic))

    def published(self) -> Mapping[str, str]:
        return {name: each.topic_type.replace("/msg/", "/") for name, _ in self._node.get_topic_names_and_types()
                for each in self._node.get_publishers_info_by_topic(name)}

    def has_readers(self, topic: str) -> bool:
        return bool(self._publishers[topic].get_subscription_count())

    def qos_faults(self) -> Mapping[str, str]:
        return {topic: policy for topic, (policy, when_s) in self._qos_faults.copy().items()
                if time.monotonic() - when_s < QOS_FAULT_SHOWN_S}

    def log(self, level: int, text: str) -> None:
        logger = self._node.get_logger()
        if level == 0:  # rclpy ties a severity to each line that logs.
            logger.info(text)
        elif level == 1:
            logger.warning(text)
        else:
            logger.error(text)


def ros_name(name: str) -> str:
    return name.replace("initial_pose_", "initial_pose.")


class Localizer(LifecycleNode):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("mfld")
        self.bridge: Bridge | None = None
        self._configured: tuple[Robot, Parameters] | None = None
        self._active = ExitStack()
        self._graph = Ros2(self, self._active)
        self._commands = MutuallyExclusiveCallbackGroup()  # They wait for each other, and readings for none.
        self.autostart = self.declare_parameter("autostart", True).value
        for name, default in vars(Parameters()).items():  # Loosely typed, so that 1 does for 1.0.
            self.declare_parameter(ros_name(name), default, ParameterDescriptor(dynamic_typing=True))
        self.add_on_set_parameters_callback(self._on_set)

    def _read_parameters(self, changes: Mapping[str, Any]) -> Parameters:
        return Parameters.read(lambda name, _: changes.get(ros_name(name), self.get_parameter(ros_name(name)).value))

    def _on_set(self, changed: list[Any]) -> Message:
        changes = {each.name: each.value for each in changed}
        try:
            parameters = self._read_parameters(changes)
            if self._configured:
                if fixed := changes.keys() & map(ros_name, vars(parameters).keys() - Bridge.ADJUSTABLE):
                    raise ValueError(f"{', '.join(fixed)} can be set only while the node is unconfigured")
                self._configured = self._configured[0], parameters
        except ValueError as cause:
            return SetParametersResult(successful=False, reason=str(cause))
        if self.bridge:
            self.bridge.adjust(parameters)
        return SetParametersResult(successful=True)

    def on_configure(self, state: Any) -> Any:
        try:
            parameters = self._read_parameters({})
            self._configured = read_robot(parameters.config, parameters.robot, self.get_namespace()), parameters
        except (OSError, ValueError) as cause:
            self.get_logger().fatal(str(cause))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        assert self._configured
        try:
            bridge = self.bridge = Bridge(self._graph, *self._configured)
        except ValueError as cause:
            self.get_logger().fatal(str(cause))
            self._active.close()
            return TransitionCallbackReturn.FAILURE
        self._active.callback(bridge.close)

        async def on_initialpose(message: Message) -> None:
            await self._aside(lambda: bridge.daemon.set_pose(message))
        self._graph.listen("initialpose", "geometry_msgs/PoseWithCovarianceStamped", Delivery.RELIABLE, on_initialpose,
                           self._commands)
        self._serve("reinitialize_global_localization", Empty, lambda *_: bridge.daemon.relocalize())
        self._serve("request_nomotion_update", Empty, lambda *_: bridge.outputs.repeat_pose())
        try:
            from nav2_msgs.srv import LoadMap, SetInitialPose
        except ImportError:
            self.get_logger().info("without nav2_msgs there are no services set_initial_pose and mfld/use_map")
        else:
            self._serve("set_initial_pose", SetInitialPose, lambda request, _: bridge.daemon.set_pose(request.pose))
            self._serve("mfld/use_map", LoadMap,
                        lambda request, response: setattr(response, "result", bridge.daemon.use_map(request.map_url)))
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        self._active.close()
        self.bridge = None
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self._configured = None
        return self.on_deactivate(state)

    on_shutdown = on_error = on_cleanup

    def _serve(self, name: str, kind: Any, act: Callable[[Message, Message], object]) -> None:
        async def answer(request: Message, response: Message) -> Message:
            await self._aside(lambda: act(request, response))
            return response
        self._active.callback(self.destroy_service,
                              self.create_service(kind, name, answer, callback_group=self._commands))

    def _aside(self, work: Callable[[], object]) -> Any:
        """A future of work done on a thread, so that readings flow while the daemon loads a map."""
        done = Future(executor=self.executor)

        def run() -> None:
            try:
                work()
            finally:
                done.set_result(None)
                self.executor.wake()
        threading.Thread(target=run, daemon=True).start()
        return done


def main() -> int:
    # rclpy's own handlers would close the topics before the state has been withdrawn.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    node, executor = Localizer(), SingleThreadedExecutor()
    executor.add_node(node)
    try:
        if node.autostart and any(step() != TransitionCallbackReturn.SUCCESS
                                  for step in (node.trigger_configure, node.trigger_activate)):
            return 1
        while not stop.is_set():
            if node.bridge and node.bridge.failed:
                return 1
            executor.spin_once(timeout_sec=0.5)
        return 0
    finally:
        node.on_shutdown(None)
        node.destroy_node()
        rclpy.shutdown()


if __name__ == "__main__":
    sys.exit(main())
