"""The paper's pass through the live graph. It ends by itself.

ros2 launch passive_sat_tracker demo.launch.py
"""

from launch import LaunchDescription

from passive_sat_tracker.graph.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("demo")
