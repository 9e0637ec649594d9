"""A real ROS graph in a network namespace, and a simulated robot's messages for it. The benchmark uses both too."""
import configparser
import importlib.util
import os
import subprocess
import sys
from functools import partial
from multiprocessing import Pipe
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

HERE = Path(__file__).resolve().parent
# Its own processes too, so that all of them end with the first.
UNSHARE = ["unshare", "--map-root-user", "--net", "--pid", "--kill-child", "--mount-proc"]
KINDS = {"mag": "sensor_msgs/MagneticField", "odom": "nav_msgs/Odometry", "imu": "sensor_msgs/Imu",
         "tf": "tf2_msgs/TFMessage"}


def ros_version():
    """Of the ROS at hand. Where ROS 2 is sourced, its messages hide those of ROS 1."""
    return 2 if importlib.util.find_spec("rclpy") else 1 if importlib.util.find_spec("rospy") else None


def can_unshare():
    return subprocess.run([*UNSHARE, "true"], capture_output=True).returncode == 0


class Graph:
    """Has the methods of ros/peer.py."""

    def __init__(self, version, home, programs):
        self.version, self.home, self.started = version, home, 0
        self.pipe, theirs = Pipe()
        env = {**os.environ, "ROS_IP": "127.0.0.1", "ROS_MASTER_URI": "http://127.0.0.1:11311", "ROS_HOME": str(home),
               "ROS_LOCALHOST_ONLY": "1", "ROS_PACKAGE_PATH": str(HERE.parents[1] / "client/ros"),
               "PYTHONPATH": os.pathsep.join([str(HERE.parents[1] / "client/python"), os.getenv("PYTHONPATH", "")]),
               "PATH": os.pathsep.join([*(str(Path(each).parent) for each in programs), os.environ["PATH"], "/sbin"]),
               "PYTHONUNBUFFERED": "1"}
        env.pop("ROS_HOSTNAME", None)
        self.process = subprocess.Popen(
            [*UNSHARE, "sh", "-c", 'ip link set lo up multicast on && exec "$@"', "sh", sys.executable,
             HERE / "ros/peer.py", str(version), str(theirs.fileno())], pass_fds=[theirs.fileno()], env=env, cwd=home)
        theirs.close()

    def close(self):
        self.process.kill()
        self.process.wait()

    def ask(self, name, *args, **options):
        self.pipe.send((name, args, options))
        result, failure = self.pipe.recv()
        assert not failure, f"{failure}\n{self.logs}"
        return result

    def __getattr__(self, name):
        return partial(self.ask, name)

    @property
    def logs(self):
        return "".join(each.read_text() for each in sorted(self.home.glob("*.out")))

    def run(self, *words, **env):
        self.started += 1
        return self.start(list(map(str, words)), self.home / f"{self.started:03}.out", env)

    def node(self, namespace="/", simulated=True, program=(), **parameters):
        self.simulate_time(simulated)
        program = [sys.executable, *(program or ["-m", f"mfl.ros{self.version}"])]
        if self.version == 1:
            return self.run(*program, f"__ns:={namespace}", *(f"_{key}:={value}" for key, value in parameters.items()))
        return self.run(*program, "--ros-args", "-r", f"__ns:={namespace}", *(
            word for key, value in {**parameters, "use_sim_time": simulated}.items()
            for word in ("-p", f"{key}:={value}")))

    def launch(self, **arguments):
        words = [f"{key}:={value}" for key, value in {**arguments, "use_sim_time": "true"}.items()]
        if self.version == 1:
            return self.run("roslaunch", "--skip-log-check", "mfld_ros", "mfld.launch", *words)
        return self.run("ros2", "launch", "--noninteractive", HERE.parents[1] / "client/ros/launch/mfld.launch.py",
                        *words)


def xyz(values):
    return dict(zip("xyzw", map(float, values)))


def link(t, parent, child, p=(0, 0, 0), q=(0, 0, 0, 1)):
    return {"header": {"stamp": t, "frame_id": parent}, "child_frame_id": child,
            "transform": {"translation": xyz(p), "rotation": xyz(q)}}


class Recording:
    """A simulated drive as its robot's drivers would publish it. tf has the IMU where the simulator put it. The wheels'
    twist is that of a frame that is off the centre and faces left."""

    WHEELS, WHEELS_M = Rotation.from_euler("z", 90, degrees=True), np.array([0.1, 0.3, 0])

    def __init__(self, log, namespace="", tf="/tf", prefix=""):
        self.path, self.namespace, self.tf, self.prefix = log, namespace, tf, prefix
        self.log, self.truth = np.genfromtxt(log, delimiter=",", names=True), np.loadtxt(log.with_suffix(".tum"))
        self.t = self.log["t"]
        self.sensors = [name[:-2] for name in self.log.dtype.names if name.endswith("_z")
                        and name not in ("gyro_z", "accel_z")]
        dt = np.gradient(self.t)
        yaw = 1 + np.cumsum(self.log["odom_w"] * dt) - self.log["odom_w"] * dt / 2
        steps = (self.log["odom_v"] * dt)[:, None] * np.column_stack([np.cos(yaw), np.sin(yaw), 0 * yaw])
        self.odom_p, self.odom_q = [3, -4, 0] + np.cumsum(steps, 0) - steps / 2, Rotation.from_euler("z", yaw).as_quat()
        self.topics = {**{f"{namespace}/mag/{name}": KINDS["mag"] for name in self.sensors},
                       f"{namespace}/odom": KINDS["odom"], f"{namespace}/imu/data": KINDS["imu"], tf: KINDS["tf"]}
        self.rig, rig = log.with_name("rig.conf"), configparser.ConfigParser()
        rig.read(self.rig)
        imu_m, imu_deg = (np.array(rig["imu"][key].split(), float) for key in ("position", "rpy_deg"))
        imu_q = Rotation.from_euler("xyz", imu_deg, degrees=True).as_quat()
        self.mountings = [link(0, f"{prefix}base_link", f"{prefix}imu_link", imu_m, imu_q),
                          link(0, f"{prefix}base_link", f"{prefix}wheels", self.WHEELS_M, self.WHEELS.as_quat())]

    def connect(self, graph):
        graph.offer("/clock", "rosgraph_msgs/Clock", await_reader=False)
        for topic, kind in self.topics.items():
            graph.offer(topic, kind)
        graph.offer(f"{self.tf}_static", KINDS["tf"], latched=True)
        graph.publish(f"{self.tf}_static", {"transforms": self.mountings})

    def vector(self, name, row):
        return np.array([self.log[f"{name}_{axis}"][row] for axis in "xyz"])

    def messages(self, row, t, odometry_frame=True):
        def header(frame):
            return {"stamp": t, "frame_id": frame and self.prefix + frame}
        out = [(f"{self.namespace}/mag/{name}",
                {"header": header(""), "magnetic_field": xyz(self.vector(name, row) * 1e-6)}) for name in self.sensors]
        w = np.array([0, 0, self.log["odom_w"][row]])
        v = [self.log["odom_v"][row], 0, 0] + np.cross(w, self.WHEELS_M)
        out.append((f"{self.namespace}/odom", {
            "header": header("odom"), "child_frame_id": f"{self.prefix}wheels",
            "twist": {"twist": {"linear": xyz(self.WHEELS.apply(v, inverse=True)), "angular": xyz(w)}}}))
        out.append((f"{self.namespace}/imu/data", {
            "header": header("imu_link"), "angular_velocity": xyz(self.vector("gyro", row)),
            "linear_acceleration": xyz(self.vector("accel", row))}))
        if odometry_frame:
            out.append((self.tf, {"transforms": [
                link(t, f"{self.prefix}odom", f"{self.prefix}base_link", self.odom_p[row], self.odom_q[row])]}))
        return out

    def steps(self, rows, shift_s=0.0, **options):
        return [(float(self.t[row] + shift_s), self.messages(row, float(self.t[row] + shift_s), **options))
                for row in rows]

    def true_place(self, t):
        return np.array([np.interp(t, self.truth[:, 0], self.truth[:, axis]) for axis in (1, 2)])
