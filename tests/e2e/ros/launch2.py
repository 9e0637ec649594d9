"""launch2.py FILE NAME:=VALUE... does what `ros2 launch` does, where the command-line tools are not installed."""
import sys

from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource

service = LaunchService(noninteractive=True)
service.include_launch_description(LaunchDescription([IncludeLaunchDescription(
    AnyLaunchDescriptionSource(sys.argv[1]), launch_arguments=[each.split(":=", 1) for each in sys.argv[2:]])]))
sys.exit(service.run())
