"""An example: Nav2 with mfld in AMCL's place.

ros2 launch mfld_ros nav2.launch.py config:=mfld.conf map:=floor.yaml params_file:=nav2_params.yaml
"""
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def include(path: Path, **arguments: Any) -> Any:
    """It also sees this file's own arguments. The group keeps its defaults from reaching the next."""
    return GroupAction([IncludeLaunchDescription(PythonLaunchDescriptionSource(str(path)),
                                                 launch_arguments=arguments.items())])


def generate_launch_description() -> Any:
    clock = {"use_sim_time": LaunchConfiguration("use_sim_time")}
    return LaunchDescription([
        DeclareLaunchArgument("config", description="mfld's configuration"),
        DeclareLaunchArgument("map", description="The floor plan that Nav2 plans on, in the magnetic map's frame"),
        DeclareLaunchArgument("params_file", description="Nav2's parameters"),
        DeclareLaunchArgument("use_sim_time", default_value="false"),
        # Under this name the node reads AMCL's part of the parameters, and Nav2's commander finds it.
        include(Path(__file__).with_name("mfld.launch.py"), name="amcl", config=LaunchConfiguration("config")),
        Node(package="nav2_map_server", executable="map_server", name="map_server",
             parameters=[clock, {"yaml_filename": LaunchConfiguration("map")}]),
        Node(package="nav2_lifecycle_manager", executable="lifecycle_manager", name="lifecycle_manager_localization",
             parameters=[clock, {"autostart": True, "node_names": ["map_server"]}]),
        include(Path(get_package_share_directory("nav2_bringup"), "launch/navigation_launch.py")),
    ])
