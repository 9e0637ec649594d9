"""Rigid motion on plain tuples, which for three numbers are quicker than NumPy. Quaternions are x, y, z, w."""
import math
from typing import NamedTuple

from .graph import Message

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

NO_TURN: Quaternion = (0.0, 0.0, 0.0, 1.0)


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def blend(a: Vector, b: Vector, share: float) -> Vector:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


def rotate(q: Quaternion, v: Vector) -> Vector:
    x, y, z, w = q
    a, b, c = v
    tx, ty, tz = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * tx + y * tz - z * ty, b + w * ty + z * tx - x * tz, c + w * tz + x * ty - y * tx


def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    a, b, c, d = p
    x, y, z, w = q
    return (d * x + a * w + b * z - c * y, d * y - a * z + b * w + c * x,
            d * z + a * y - b * x + c * w, d * w - a * x - b * y - c * z)


def conjugate(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


def normalised(x: float, y: float, z: float, w: float) -> Quaternion:
    size = math.hypot(x, y, z, w)
    return x / size, y / size, z / size, w / size


def angle_between_rad(p: Quaternion, q: Quaternion) -> float:
    return 2 * math.acos(min(1, abs(multiply(conjugate(p), q)[3])))


def from_rpy(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Quaternion:
    roll = (math.sin(roll_rad / 2), 0, 0, math.cos(roll_rad / 2))
    pitch = (0, math.sin(pitch_rad / 2), 0, math.cos(pitch_rad / 2))
    return multiply((0, 0, math.sin(yaw_rad / 2), math.cos(yaw_rad / 2)), multiply(pitch, roll))


class Transform(NamedTuple):
    """The pose of a child frame in its parent."""

    p: Vector = (0.0, 0.0, 0.0)
    q: Quaternion = NO_TURN

    def then(self, child: "Transform") -> "Transform":
        return Transform(add(self.p, rotate(self.q, child.p)), multiply(self.q, child.q))

    def inverse(self) -> "Transform":
        back = conjugate(self.q)
        return Transform(rotate(back, (-self.p[0], -self.p[1], -self.p[2])), back)

    def towards(self, other: "Transform", share: float) -> "Transform":
        a, b = self.q, other.q
        part = math.copysign(share, multiply(conjugate(a), b)[3])  # The short way round.
        return Transform(blend(self.p, other.p, share), normalised(*((1 - share) * i + part * j for i, j in zip(a, b))))


def vector_of(message: Message) -> Vector:
    return message.x, message.y, message.z


def transform_of(position: Message, attitude: Message) -> Transform | None:
    """None for numbers that are no pose."""
    p, q = vector_of(position), (attitude.x, attitude.y, attitude.z, attitude.w)
    return Transform(p, normalised(*q)) if math.isfinite(sum(p)) and 0 < math.hypot(*q) < math.inf else None


def fill(position: Message, attitude: Message, pose: Transform) -> None:
    position.x, position.y, position.z = map(float, pose.p)
    attitude.x, attitude.y, attitude.z, attitude.w = map(float, pose.q)
