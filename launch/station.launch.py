"""One station's driver, for the mount's computer.

ros2 launch passive_sat_tracker station.launch.py config:=FILE station:=NAME
"""

from launch import LaunchDescription

from passive_sat_tracker.graph.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("station")
