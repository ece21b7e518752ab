"""Which nodes a set-up needs. The launch files and `run` both start this list."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from passive_sat_tracker.errors import InputError, suggestion
from passive_sat_tracker.formats.bag_types import require_bag_libraries
from passive_sat_tracker.formats.drivers import CameraDriver, FileDriver, TelescopeDriver
from passive_sat_tracker.formats.setup import Setup, check_rate
from passive_sat_tracker.graph.names import FUSED_TOPIC, TRACK_TOPIC, azel_topic, station_token
from passive_sat_tracker.model import Settings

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
    record: Path | None = None,
    catalog: Path | None = None,
) -> Plan:
    """The options replace the set-up's own. `station` goes with its part."""
    rate, record = check_rate(setup.rate if rate is None else rate), record or setup.record
    config = str(setup.path.resolve())
    driven = [] if part == "fusion" else list(setup.drivers)
    if part == "station":
        driven = [_one_station(setup, station)]
    elif len(setup.stations) < 2:
        raise InputError(f"{setup.path} has one station; a position needs two or more")

    # Drivers that start together stay together, however fast they play.
    listeners = [FUSED_TOPIC, TRACK_TOPIC] if part == "demo" else [FUSED_TOPIC]
    wait_for = [] if part == "station" else [*map(azel_topic, driven), *listeners]
    nodes = [node for name in driven for node in _drivers(setup, name, rate, wait_for)]
    if part != "station":
        nodes += _centre(setup, method, catalog)
    if record and part == "station":
        own: dict[str, Parameter] = {"topics": [azel_topic(driven[0])], "results": False}
        nodes.append(_recorder(record, f"{station_token(driven[0])}_recorder", own))
    elif record:
        nodes.append(_recorder(record, "recorder", {}))
    if part == "demo":
        parameters: dict[str, Parameter] = {"config": config, "plot": plot, "rate": rate}
        nodes.append(NodeSpec("demo_monitor", "demo_monitor", parameters, ends_graph=True))
    return Plan([_timed(node, use_sim_time) for node in nodes], _environment(setup.peers))


def plan_replay(
    bags: Sequence[Path],
    setup: Setup | None = None,
    *,
    method: str | None = None,
    rate: float | None = None,
    loop: bool = False,
    record: Path | None = None,
    catalog: Path | None = None,
) -> Plan:
    """With no bags, the nodes that wait for `ros2 bag play --clock`.

    A replay stays on this machine, so that an old night cannot reach a live one's nodes elsewhere.
    """
    for bag in bags:
        if not bag.exists():
            raise InputError(f"cannot read {bag}: there is no such bag; check the path")
    nodes = [_timed(node, True) for node in _centre(setup, method, catalog, any_topic=True)]
    if record:
        nodes.append(_timed(_recorder(record, "recorder", {}), True))
    if bags:
        parameters: dict[str, Parameter] = {
            "bags": [str(bag.resolve()) for bag in bags],
            "config": str(setup.path.resolve()) if setup else "",
            "rate": check_rate(1.0 if rate is None else rate),
            "loop": loop,
        }
        nodes.insert(0, NodeSpec("replay", "replay", parameters, ends_graph=True))
    return Plan(nodes, _environment(()))


def _drivers(setup: Setup, name: str, rate: float, wait_for: list[str]) -> list[NodeSpec]:
    driver, token = setup.drivers[name], station_token(name)
    parameters: dict[str, Parameter] = {"config": str(setup.path.resolve()), "station": name}
    if isinstance(driver, TelescopeDriver):
        return [NodeSpec("telescope", f"{token}_driver", parameters)]
    if isinstance(driver, CameraDriver):
        mount = [NodeSpec("telescope", f"{token}_mount", parameters)] * bool(driver.mount)
        return [*mount, NodeSpec("camera", f"{token}_driver", parameters)]
    if isinstance(driver, FileDriver) and not driver.path.exists():
        raise InputError(
            f"{setup.path}: station {name!r} plays {driver.path}, which does not exist; "
            "give its path relative to the set-up file"
        )
    parameters["rate"] = rate
    if wait_for:
        parameters["wait_for"] = wait_for
    executable = "file_driver" if isinstance(driver, FileDriver) else "simulator"
    return [NodeSpec(executable, f"{token}_driver", parameters)]


def _centre(
    setup: Setup | None, method: str | None, catalog: Path | None, any_topic: bool = False
) -> list[NodeSpec]:
    settings = setup.settings if setup else Settings()
    parameters: dict[str, Parameter] = {
        "config": str(setup.path.resolve()) if setup else "",
        "method": replace(settings, method=method or settings.method).method,
        "any_topic": any_topic,
    }
    if catalog:
        parameters["catalog"] = str(catalog.resolve())
    return [NodeSpec("fusion", "fusion", parameters), NodeSpec("publisher", "publisher")]


def _recorder(folder: Path, name: str, parameters: dict[str, Parameter]) -> NodeSpec:
    require_bag_libraries()
    return NodeSpec("recorder", name, {"folder": str(folder.expanduser().resolve()), **parameters})


def _timed(node: NodeSpec, use_sim_time: bool) -> NodeSpec:
    return replace(node, parameters={**node.parameters, "use_sim_time": use_sim_time})


def _environment(peers: Sequence[str]) -> dict[str, str]:
    return {
        # ROS 2 has no authentication, so the graph is open only to the hosts that the set-up names.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        **({"ROS_STATIC_PEERS": ";".join(peers)} if peers else {}),
        # Our matrices are small, and idle BLAS threads would spin on the other nodes' cores.
        "OPENBLAS_NUM_THREADS": "1",
    }


def _one_station(setup: Setup, name: str | None) -> str:
    if name is None or name not in setup.stations:
        hint = suggestion(name or "", setup.stations)
        raise InputError(f"{setup.path} has no station {name!r}; {hint}")
    if name not in setup.drivers:
        raise InputError(f"{setup.path}: station {name!r} has no `driver`; add one")
    return name
