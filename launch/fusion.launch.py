"""The fusion centre: the fusion and publisher nodes.

ros2 launch passive_sat_tracker fusion.launch.py config:=FILE
"""

from launch import LaunchDescription

from passive_sat_tracker.graph.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("fusion")
