"""The yardstick: a node that subscribes to what mfld's node does, and drops every message."""
import sys

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, MagneticField
from tf2_msgs.msg import TFMessage

TOPICS = {**{f"mag/m{i}": MagneticField for i in range(7)}, "odom": Odometry, "imu/data": Imu, "/tf": TFMessage,
          "/tf_static": TFMessage, "initialpose": PoseWithCovarianceStamped}

if sys.argv[1] == "1":
    import rospy
    rospy.init_node("yardstick")
    for topic, kind in TOPICS.items():
        rospy.Subscriber(topic, kind, lambda _: None, tcp_nodelay=True)
    rospy.spin()
else:
    import rclpy
    from rclpy.qos import qos_profile_sensor_data
    rclpy.init()
    node = rclpy.create_node("yardstick")
    for topic, kind in TOPICS.items():
        node.create_subscription(kind, topic, lambda _: None, qos_profile_sensor_data)
    rclpy.spin(node)
