"""A recorded night through the live graph, with /clock.

ros2 launch passive_sat_tracker replay.launch.py bag:=DIR rate:=10 rviz:=true
"""

from launch import LaunchDescription

from passive_sat_tracker.graph.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("replay")
