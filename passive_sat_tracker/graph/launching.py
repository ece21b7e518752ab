"""A plan as a ROS 2 launch description. Only the files in launch/ import this."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Literal

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.setup import read_setup, shipped_setup
from passive_sat_tracker.graph.plan import NodeSpec, Part, plan, plan_replay
from passive_sat_tracker.graph.supervisor import MAX_RESTARTS

Launch = Part | Literal["replay"]

_EVERY = ("all", "station", "fusion", "demo", "replay")
# For each argument: its default (None if it is required), its description, the files that take it.
_ARGUMENTS = [
    ("config", None, "The set-up file", ("all", "station", "fusion")),
    ("station", None, "The station whose driver to start", ("station",)),
    ("bag", "", "The bag; with none, wait for `ros2 bag play --clock`", ("replay",)),
    ("config", "", "A stations or set-up file, in place of the recorded sites", ("replay",)),
    ("loop", "false", "Start again at the end", ("replay",)),
    ("method", "", "Replaces the set-up's method", ("all", "fusion", "demo", "replay")),
    ("catalog", "", "TLEs or OMMs, to identify tracks by", ("all", "fusion", "demo", "replay")),
    ("rate", "", "Replaces the set-up's playback speed", ("all", "station", "demo", "replay")),
    ("plot", "demo.png", "Where to save the plot", ("demo",)),
    ("record", "", "The folder of a bag to record", _EVERY),
    ("rviz", "false", "Open rviz2", ("all", "fusion", "demo", "replay")),
    ("use_sim_time", "false", "Follow /clock", _EVERY[:-1]),
]


def launch_description(part: Launch) -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description, parts in _ARGUMENTS
        if part in parts
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_nodes, args=[part])])


def _nodes(context: LaunchContext, part: Launch) -> list[Node]:
    given = {
        name: context.launch_configurations[name] for name, *_, parts in _ARGUMENTS if part in parts
    }

    def flag(name: str) -> bool:
        if (text := given.get(name, "false")).lower() not in ("true", "false"):
            raise InputError(f"{name} is {text!r}; write true or false")
        return text.lower() == "true"

    def path(name: str) -> Path | None:
        return Path(given[name]).expanduser() if given.get(name) else None

    try:
        rate = float(given["rate"]) if given.get("rate") else None
    except ValueError:
        raise InputError(f"rate is {given['rate']!r}; write a number") from None
    config = shipped_setup("paper.yaml") if part == "demo" else path("config")
    setup = read_setup(config) if config else None
    method, record = given.get("method"), path("record")
    if part == "replay":
        bags = [bag] if (bag := path("bag")) else []
        planned = plan_replay(
            bags,
            setup,
            method=method,
            rate=rate,
            loop=flag("loop"),
            record=record,
            catalog=path("catalog"),
        )
    elif setup is None:
        raise InputError("config is empty; write config:=FILE")
    else:
        planned = plan(
            setup,
            part,
            station=given.get("station"),
            method=method,
            rate=rate,
            use_sim_time=flag("use_sim_time"),
            plot=given.get("plot", ""),
            record=record,
            catalog=path("catalog"),
        )
    nodes = [_node(spec, planned.environment) for spec in planned.nodes]
    if flag("rviz"):
        nodes += _rviz(part == "replay" or flag("use_sim_time"), planned.environment)
    return nodes


def _rviz(use_sim_time: bool, environment: dict[str, str]) -> list[Node]:
    """A missing viewer is no reason to miss a pass."""
    if not shutil.which("rviz2"):
        return [LogInfo(msg="rviz2 is not installed; going on without it")]
    viewer = Node(
        executable=shutil.which("rviz2"),
        name="rviz",
        arguments=["-d", str(shipped_setup("tracker.rviz"))],
        parameters=[{"use_sim_time": use_sim_time}],
        additional_env=environment,
    )
    return [viewer]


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
