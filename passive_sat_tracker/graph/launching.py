"""A plan as a ROS 2 launch description. Only the files in launch/ import this."""

from __future__ import annotations

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.setup import read_setup, shipped_setup
from passive_sat_tracker.graph.plan import NodeSpec, Part, plan
from passive_sat_tracker.graph.supervisor import MAX_RESTARTS

# For each argument: its default (None if it is required), its description, the parts that take it.
_ARGUMENTS = {
    "config": (None, "The set-up file", ("all", "station", "fusion")),
    "station": (None, "The station whose driver to start", ("station",)),
    "method": ("", "Replaces the set-up's method", ("all", "fusion", "demo")),
    "rate": ("", "Replaces the set-up's playback speed", ("all", "station", "demo")),
    "plot": ("demo.png", "Where to save the plot", ("demo",)),
    "use_sim_time": ("false", "Follow /clock", ("all", "station", "fusion", "demo")),
}


def launch_description(part: Part) -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description, parts) in _ARGUMENTS.items()
        if part in parts
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_nodes, args=[part])])


def _nodes(context: LaunchContext, part: Part) -> list[Node]:
    given = {
        name: context.launch_configurations[name]
        for name, (_, _, parts) in _ARGUMENTS.items()
        if part in parts
    }
    use_sim_time = given["use_sim_time"].lower()
    if use_sim_time not in ("true", "false"):
        raise InputError(f"use_sim_time is {use_sim_time!r}; write true or false")
    try:
        rate = float(given["rate"]) if given.get("rate") else None
    except ValueError:
        raise InputError(f"rate is {given['rate']!r}; write a number") from None
    planned = plan(
        read_setup(shipped_setup("paper.yaml") if part == "demo" else given["config"]),
        part,
        station=given.get("station"),
        method=given.get("method"),
        rate=rate,
        use_sim_time=use_sim_time == "true",
        plot=given.get("plot", ""),
    )
    return [_node(spec, planned.environment) for spec in planned.nodes]


def _node(spec: NodeSpec, environment: dict[str, str]) -> Node:
    # Left untyped, a station called 007 would reach its node as a number.
    parameters = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in spec.parameters.items()
    }
    return Node(
        package="passive_sat_tracker",
        executable=spec.executable,
        name=spec.name,
        parameters=[parameters],
        additional_env=environment,
        output="screen",
        on_exit=[Shutdown()] if spec.ends_graph else None,
        respawn=not spec.ends_graph,
        respawn_delay=1.0,
        respawn_max_retries=MAX_RESTARTS,
    )
