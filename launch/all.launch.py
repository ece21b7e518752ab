"""A whole set-up on one machine.

ros2 launch passive_sat_tracker all.launch.py config:=FILE
"""

from launch import LaunchDescription

from passive_sat_tracker.graph.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("all")
