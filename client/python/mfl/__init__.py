"""Client of mfld: publish sensors' readings, receive poses, and send commands.

Units are metres, seconds and radians; quaternions are x, y, z, w. An endpoint is ipc://PATH or tcp://HOST:PORT.
A time-out of None waits for ever. One thread at a time may use an object; close it, or use it in a with statement.
"""
from ._access import Access
from ._control import Control
from ._errors import Error
from ._publisher import Publisher
from ._subscriber import Pose, Subscriber

__all__ = ["Access", "Control", "Error", "Pose", "Publisher", "Subscriber"]
