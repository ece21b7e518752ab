"""Which nodes a set-up needs. The launch files and `run` both start this list."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from passive_sat_tracker.errors import InputError, suggestion
from passive_sat_tracker.formats.setup import RATE_LIMITS, FileDriver, Setup
from passive_sat_tracker.graph.names import FUSED_TOPIC, TRACK_TOPIC, azel_topic, station_token

Part = Literal["all", "station", "fusion", "demo"]
Parameter = bool | int | float | str | list[str]


@dataclass(frozen=True, slots=True)
class NodeSpec:
    """When a node with `ends_graph` exits, the others are stopped."""

    executable: str
    name: str
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    ends_graph: bool = False


@dataclass(frozen=True, slots=True)
class Plan:
    """Nodes in the order in which data flows through them, and their environment."""

    nodes: list[NodeSpec]
    environment: dict[str, str]


def plan(
    setup: Setup,
    part: Part = "all",
    *,
    station: str | None = None,
    method: str | None = None,
    rate: float | None = None,
    use_sim_time: bool = False,
    plot: str = "demo.png",
) -> Plan:
    """`method` and `rate` replace the set-up's own. `station` is for the part "station"."""
    settings = replace(setup.settings, method=method or setup.settings.method)
    rate = setup.rate if rate is None else rate
    if not RATE_LIMITS[0] <= rate <= RATE_LIMITS[1]:
        raise InputError(f"rate is {rate:g}; it must be {RATE_LIMITS[0]:g} to {RATE_LIMITS[1]:g}")
    config = str(setup.path.resolve())
    driven = [] if part == "fusion" else list(setup.drivers)
    if part == "station":
        driven = [_one_station(setup, station)]
    elif len(setup.stations) < 2:
        raise InputError(f"{setup.path} has one station; a position needs two or more")

    nodes = []
    for name in driven:
        driver = setup.drivers[name]
        if isinstance(driver, FileDriver) and not driver.path.is_file():
            raise InputError(
                f"{setup.path}: station {name!r} plays {driver.path}, which does not exist; "
                "give its path relative to the set-up file"
            )
        parameters: dict[str, Parameter] = {"config": config, "station": name, "rate": float(rate)}
        if part != "station":
            # Drivers that start together stay together, however fast they play.
            listeners = [FUSED_TOPIC, TRACK_TOPIC] if part == "demo" else [FUSED_TOPIC]
            parameters["wait_for"] = [*map(azel_topic, driven), *listeners]
        executable = "file_driver" if isinstance(driver, FileDriver) else "simulator"
        nodes.append(NodeSpec(executable, f"{station_token(name)}_driver", parameters))
    if part != "station":
        nodes.append(NodeSpec("fusion", "fusion", {"config": config, "method": settings.method}))
        nodes.append(NodeSpec("publisher", "publisher"))
    if part == "demo":
        parameters = {"config": config, "plot": plot, "rate": float(rate)}
        nodes.append(NodeSpec("demo_monitor", "demo_monitor", parameters, ends_graph=True))

    # ROS 2 has no authentication, so the graph is open only to the hosts that the set-up names.
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    if setup.peers:
        environment["ROS_STATIC_PEERS"] = ";".join(setup.peers)
    timed = [replace(n, parameters={**n.parameters, "use_sim_time": use_sim_time}) for n in nodes]
    return Plan(timed, environment)


def _one_station(setup: Setup, name: str | None) -> str:
    if name is None or name not in setup.stations:
        hint = suggestion(name or "", setup.stations)
        raise InputError(f"{setup.path} has no station {name!r}; {hint}")
    if name not in setup.drivers:
        raise InputError(f"{setup.path}: station {name!r} has no `driver`; add one")
    return name
