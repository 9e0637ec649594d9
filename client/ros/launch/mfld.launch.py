"""ROS 2: the daemon and the node, as whoever runs this. ros2 launch mfld_ros mfld.launch.py config:=mfld.conf"""
import sys
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

# Arguments that become the node's parameters, unless they are left empty.
OPTIONAL = {"robot": str, "mag_topic": str, "odom_topic": str, "imu_topic": str, "use_sim_time": bool,
            "autostart": bool}


def node(context: Any) -> list[Any]:
    given = context.launch_configurations
    files = [given["params_file"]] if given["params_file"] else []
    overrides = {name: ParameterValue(LaunchConfiguration(name), value_type=kind)
                 for name, kind in [("config", str), *OPTIONAL.items()] if given[name]}
    return [Node(executable=sys.executable, arguments=["-m", "mfl.ros2"], exec_name="mfld_node", name=given["name"],
                 namespace=given["namespace"], parameters=[*files, overrides], output="screen", on_exit=Shutdown(),
                 remappings=[("/tf", "tf"), ("/tf_static", "tf_static")])]  # Each namespace has its own, as in Nav2.


def generate_launch_description() -> Any:
    return LaunchDescription([
        DeclareLaunchArgument("config", description="mfld's configuration"),
        *(DeclareLaunchArgument(name, default_value="", description="The node's parameter") for name in OPTIONAL),
        DeclareLaunchArgument("namespace", default_value=""),
        DeclareLaunchArgument("name", default_value="mfld", description="The node's"),
        DeclareLaunchArgument("params_file", default_value="", description="YAML with further parameters"),
        DeclareLaunchArgument("daemon", default_value="true", description="false where mfld runs already"),
        ExecuteProcess(cmd=["mfld", "-c", LaunchConfiguration("config")], output="screen", respawn=True,
                       respawn_delay=2.0, condition=IfCondition(LaunchConfiguration("daemon"))),
        OpaqueFunction(function=node),
    ])
