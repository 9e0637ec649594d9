"""The ROS node, less ROS. mfl.ros1 and mfl.ros2 each supply a Graph, and start a Bridge on it.

    topics -> inputs (grouping) -> mfld -> outputs -> topics and tf
"""
from .bridge import Bridge
from .config import Robot, read_robot
from .graph import Delivery, Graph, Inbox, Message
from .parameters import Parameters

__all__ = ["Bridge", "Delivery", "Graph", "Inbox", "Message", "Parameters", "Robot", "read_robot"]
