"""What the core asks of ROS. Messages have the same fields in ROS 1 and ROS 2, so it reads and fills them itself."""
import enum
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

Message: TypeAlias = Any

BACKLOG = 2000  # Messages of one topic.
JUMP_S = 1.0  # Stamps this far apart are not on one clock: a bag has looped, or a driver keeps its own time.


class Delivery(enum.Enum):
    SENSOR = enum.auto()  # Best effort, which every writer can serve.
    RELIABLE = enum.auto()
    LATCHED = enum.auto()


class Level(enum.IntEnum):
    """As in DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


class Finding(NamedTuple):
    level: Level
    text: str


class Inbox(deque[Message]):
    """For a subscription's callback to append to."""

    def __init__(self) -> None:
        super().__init__(maxlen=BACKLOG)

    def fetch(self) -> list[Message]:
        return [self.popleft() for _ in range(len(self))]


class Graph(Protocol):
    """Types are named as in ROS 1: "nav_msgs/Odometry". Any thread may call."""

    def subscribe(self, topic: str, kind: str, delivery: Delivery) -> Callable[[], list[Message]]:
        """Returns what fetches the messages that have come since. Batches cost far less than callbacks."""

    def advertise(self, topic: str, kind: str, delivery: Delivery) -> Callable[[Message], None]: ...

    def new(self, kind: str) -> Message: ...

    def new_status(self, level: int) -> Message:
        """A DiagnosticStatus."""

    def stamp(self, t: float) -> Message: ...

    def seconds(self, stamp: Message) -> float: ...

    def now_s(self) -> float:
        """Simulated time, where that is in use."""

    def own_name(self) -> str: ...

    def resolve(self, topic: str) -> str:
        """The full name, after remapping."""

    def published(self) -> Mapping[str, str]:
        """The type of each topic that has a publisher. May be slow."""

    def has_readers(self, topic: str) -> bool: ...

    def qos_faults(self) -> Mapping[str, str]:
        """By topic, the policy over which a peer was last turned away."""

    def log(self, level: int, text: str) -> None: ...
