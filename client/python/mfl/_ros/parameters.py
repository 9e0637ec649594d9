"""The node's parameters. Those that AMCL has too go by its names."""
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from .._access import Access
from .config import microtesla_per


@dataclass(frozen=True)
class Parameters:
    config: str = "/etc/mfld/mfld.conf"
    robot: str = ""
    global_frame_id: str = "map"
    odom_frame_id: str = "odom"
    base_frame_id: str = "base_link"
    tf_broadcast: bool = True
    transform_tolerance: float = 0.2
    degraded_timeout: float = 5.0
    update_rate: float = 15.0
    update_min_d: float = 0.0
    update_min_a: float = 0.0
    set_initial_pose: bool = False
    initial_pose_x: float = 0.0
    initial_pose_y: float = 0.0
    initial_pose_z: float = 0.0
    initial_pose_yaw: float = 0.0
    mag_topic: str = "mag/SENSOR"
    odom_topic: str = "odom"
    imu_topic: str = "imu/data"
    mag_unit: str = "T"
    secret_key: str = ""
    server_key: str = ""
    authorized_keys: str = ""
    insecure: bool = False

    @classmethod
    def read(cls, get: Callable[[str, Any], Any]) -> "Parameters":
        """`get` takes a name and its default. Raises ValueError."""
        return cls(**{each.name: checked(each.name, get(each.name, each.default), each.default)
                      for each in fields(cls)})

    def __post_init__(self) -> None:
        microtesla_per(self.mag_unit)
        if not 5 <= self.update_rate <= 1000:
            raise ValueError(f"update_rate must be 5 to 1000, not {self.update_rate}")
        frames = (self.global_frame_id, self.odom_frame_id, self.base_frame_id)
        if not (self.global_frame_id and self.base_frame_id) or self.global_frame_id in frames[1:]:
            raise ValueError(f"global_frame_id and base_frame_id each need a frame of their own, not {frames}")

    def topic_of(self, sensor: str) -> str:
        return self.mag_topic.replace("SENSOR", re.sub(r"\W|^(?=\d)", "_", sensor))

    @property
    def access(self) -> Access:
        return Access(secret_key=self.secret_key or None, server_key=self.server_key or None,
                      authorized_keys=self.authorized_keys or None, insecure=self.insecure)


def checked(name: str, value: Any, default: object) -> Any:
    if isinstance(default, float):
        signed = name.startswith("initial_pose")
        if type(value) not in (int, float) or not math.isfinite(value) or (value < 0 and not signed):
            raise ValueError(f"{name} must be a number{'' if signed else ', 0 or more'}, not {value!r}")
        return float(value)
    if isinstance(default, str) and (value is None or type(value) is int):  # YAML's view of "" and of robot 7.
        return "" if value is None else str(value)
    if type(value) is not type(default):
        raise ValueError(f"{name} must be {'text' if isinstance(default, str) else 'true or false'}, not {value!r}")
    if name.endswith("_topic") and not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", value, re.ASCII):
        raise ValueError(f"{name} must be a topic's name, not {value!r}")
    return value.lstrip("/") if name.endswith("frame_id") else value
