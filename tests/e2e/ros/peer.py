"""The rest of a robot, in a real ROS graph: peer.py VERSION FD

It runs in a network namespace of its own, starts what else belongs there, and does what a test asks over FD.
Messages cross as dictionaries. It shares no code with the node, and reads tf through tf2_ros.
"""
import importlib
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from multiprocessing.connection import Connection

import tf2_ros

PATIENCE_S = 60
TF_WAIT_S = 3
CATCH_UP_S = 0.1  # After a longer stall the drive is late for good, rather than sent in a burst.


def wait(condition, what, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(what)
        time.sleep(0.005)


def kind_of(name, folder="msg"):
    package, _, kind = name.partition("/")
    return getattr(importlib.import_module(f"{package}.{folder}"), kind)


class Peer:
    def __init__(self):
        self.publishers, self.heard_on, self.processes, self.buffers = {}, {}, {}, {}

    def fill(self, message, fields):
        for name, value in fields.items():
            if name == "stamp":
                message.stamp = self.stamp(value)
            elif isinstance(value, dict):
                self.fill(getattr(message, name), value)
            elif name == "transforms":
                message.transforms = [self.fill(kind_of("geometry_msgs/TransformStamped")(), each) for each in value]
            else:
                setattr(message, name, value)
        return message

    def plain(self, value):
        if type(value).__name__ == "Time":
            whole, part = (getattr(value, name) for name in self.names(value))
            return whole + part * 1e-9
        if names := self.names(value):
            return {name: self.plain(getattr(value, name)) for name in names}
        if isinstance(value, bytes):
            return value[0]
        if hasattr(value, "__len__") and not isinstance(value, str):
            return [self.plain(each) for each in value] if isinstance(value, list) else list(value)
        return value

    def start(self, words, log, env):
        with open(log, "w") as out:
            process = subprocess.Popen(words, stdout=out, stderr=out, env={**os.environ, **env})
        self.processes[process.pid] = process
        return process.pid

    def finish(self, pid, interrupt=True, patience_s=PATIENCE_S):
        """Returns its exit status."""
        if interrupt:
            self.processes[pid].send_signal(signal.SIGINT)
        status = self.processes[pid].wait(patience_s)
        del self.processes[pid]
        return status

    def processor_s(self, pid):
        with open(f"/proc/{pid}/stat") as stat:
            return sum(map(int, stat.read().rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")

    def reset(self):
        try:
            return [self.finish(pid) for pid in list(self.processes)]
        finally:
            self.forget()
            for each in (self.publishers, self.heard_on, self.buffers):
                each.clear()

    def offer(self, topic, kind, latched=False, await_reader=True):
        if topic not in self.publishers:
            self.publishers[topic] = self.publisher(topic, kind_of(kind), latched), kind_of(kind)
        if await_reader:
            wait(lambda: self.readers(self.publishers[topic][0]), f"a reader of {topic}")

    def publish(self, topic, fields):
        publisher, kind = self.publishers[topic]
        publisher.publish(self.fill(kind(), fields))

    def listen(self, topic, kind, latched=False):
        self.subscribe(topic, kind_of(kind), latched, self.heard_on.setdefault(topic, []).append)

    def heard(self, topic, first=0):
        return [self.plain(each) for each in self.heard_on[topic][first:]]

    def watch_tf(self, topic, also=None):
        """Collects the localizer's transforms, and those from the frame `also`. The rest go in as they are played."""
        if topic in self.buffers:
            return
        buffer = self.buffers[topic] = tf2_ros.BufferCore(self.duration(1000))

        def take(message):
            for each in message.transforms:
                if each.header.frame_id in ("map", also):
                    buffer.set_transform(each, "node")
                    self.heard_on[topic].append(each)
        self.heard_on[topic] = []
        self.subscribe(topic, kind_of("tf2_msgs/TFMessage"), False, take)

    def clear_tf(self, topic):
        self.buffers[topic].clear()
        self.heard_on[topic].clear()

    def look_up(self, topic, frame, t, patience_s=0):
        """The frame's pose in the map, or None."""
        buffer, when = self.buffers[topic], self.time(t)
        try:
            wait(lambda: buffer.can_transform_core("map", frame, when)[0], "tf", patience_s)
        except TimeoutError:
            return None
        return self.plain(buffer.lookup_transform_core("map", frame, when).transform)

    def play(self, steps, look_up=None):
        """Publishes each step's messages at its time. With a tf topic and a frame, looks that up at each step's own
        time, and returns the poses. While the transform is expected the clock waits for it, as on an idle machine."""
        steps = [(t, [(topic, self.fill(self.publishers[topic][1](), fields))
                      for topic, fields in [("/clock", {"clock": self.stamp(t)}), *messages]]) for t, messages in steps]
        poses, wall_s, last_t = [], time.monotonic(), steps[0][0]
        for t, messages in steps:
            wall_s = max(wall_s + t - last_t, time.monotonic() - CATCH_UP_S)
            last_t = t
            time.sleep(max(0, wall_s - time.monotonic()))
            for topic, message in messages:
                self.publishers[topic][0].publish(message)
                if topic in self.buffers:
                    for each in message.transforms:
                        self.buffers[topic].set_transform(each, "robot")
            if look_up:
                poses.append(self.look_up(*look_up, t, TF_WAIT_S if poses and poses[-1] else 0))
        return poses


class Peer1(Peer):
    def __init__(self):
        import rosgraph
        import rosmaster.master
        import rospy
        super().__init__()
        self.rospy, self.made = rospy, []
        self.master = rosmaster.master.Master(11311)
        self.master.start()
        wait(rosgraph.is_master_online, "the master")
        rospy.init_node("peer", disable_signals=True, disable_rostime=True)
        rospy.rostime.set_rostime_initialized(True)
        rospy.set_param("/run_id", "test")
        self.stamp = self.time = lambda t: rospy.Time(0, round(t * 1e9))
        self.duration = rospy.Duration

    def names(self, value):
        return ["secs", "nsecs"] if type(value).__name__ == "Time" else getattr(value, "__slots__", None)

    def publisher(self, topic, kind, latched):
        self.made.append(self.rospy.Publisher(topic, kind, queue_size=10000, latch=latched, tcp_nodelay=True))
        return self.made[-1]

    def readers(self, publisher):
        return any(each.endpoint_id != "/peer" for each in publisher.impl.connections)

    def subscribe(self, topic, kind, latched, take):
        self.made.append(self.rospy.Subscriber(topic, kind, take, tcp_nodelay=True))

    def call(self, service, kind, fields):
        self.rospy.wait_for_service(service, PATIENCE_S)
        kind = kind_of(kind, "srv")
        return self.plain(self.rospy.ServiceProxy(service, kind)(self.fill(kind._request_class(), fields)))

    def write_bag(self, path, kinds, steps):
        import rosbag
        with rosbag.Bag(path, "w") as bag:
            for t, messages in steps:
                for topic, fields in messages:
                    kind = kind_of(kinds[topic])
                    bag.write(topic, self.fill(kind(), fields), self.stamp(t), connection_header={
                        "topic": topic, "type": kind._type, "md5sum": kind._md5sum,
                        "message_definition": kind._full_text, "latching": str(int(topic == "/tf_static"))})

    def simulate_time(self, simulated):
        self.rospy.set_param("/use_sim_time", simulated)

    def forget(self):
        while self.made:
            self.made.pop().unregister()
        for name in self.rospy.get_param_names():
            if "mfld/" in name or name == "/use_sim_time":
                self.rospy.delete_param(name)


class Peer2(Peer):
    def __init__(self):
        import rclpy
        import rclpy.executors
        import rclpy.qos
        super().__init__()
        rclpy.init()
        self.rclpy = rclpy
        self.time = lambda t: rclpy.time.Time(nanoseconds=round(t * 1e9))
        self.stamp = lambda t: self.time(t).to_msg()
        self.duration = lambda seconds: rclpy.duration.Duration(seconds=seconds)
        self.begin()

    def begin(self):
        self.node, self.executor = self.rclpy.create_node("peer"), self.rclpy.executors.SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.spinning = True
        self.spinner = threading.Thread(target=self.spin, daemon=True)
        self.spinner.start()

    def spin(self):
        while self.spinning:
            self.executor.spin_once(0.1)

    def names(self, value):
        return list(value.get_fields_and_field_types()) if hasattr(value, "get_fields_and_field_types") else None

    def qos(self, latched, reliable=True):
        qos = self.rclpy.qos
        return qos.QoSProfile(
            depth=1000, durability=qos.DurabilityPolicy.TRANSIENT_LOCAL if latched else qos.DurabilityPolicy.VOLATILE,
            reliability=qos.ReliabilityPolicy.RELIABLE if reliable else qos.ReliabilityPolicy.BEST_EFFORT)

    def publisher(self, topic, kind, latched):
        """Sensors' drivers write best effort."""
        return self.node.create_publisher(kind, topic, self.qos(latched, "sensor_msgs" not in kind.__module__))

    def readers(self, publisher):
        return publisher.get_subscription_count() > (publisher.topic_name in self.heard_on)

    def subscribe(self, topic, kind, latched, take):
        self.node.create_subscription(kind, topic, take, self.qos(latched))

    def call(self, service, kind, fields):
        kind = kind_of(kind, "srv")
        client = self.node.create_client(kind, service)
        wait(client.service_is_ready, service)
        reply = client.call_async(self.fill(kind.Request(), fields))
        wait(reply.done, f"a reply from {service}")
        return self.plain(reply.result())

    def set_parameter(self, node, name, value):
        parameter = self.rclpy.Parameter(name, value=value).to_parameter_msg()
        return self.call(f"{node}/set_parameters", "rcl_interfaces/SetParameters",
                         {"parameters": [parameter]})["results"][0]

    def simulate_time(self, simulated):
        """It is each node's own parameter."""

    def forget(self):
        self.spinning = False
        self.spinner.join()
        self.node.destroy_node()
        self.begin()


def main():
    peer, test = {"1": Peer1, "2": Peer2}[sys.argv[1]](), Connection(int(sys.argv[2]))
    while True:
        name, args, options = test.recv()
        try:
            test.send((getattr(peer, name)(*args, **options), None))
        except Exception:
            test.send((None, traceback.format_exc()))


if __name__ == "__main__":
    main()
