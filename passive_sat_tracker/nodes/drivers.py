"""The driver nodes for the simulator and for an observation file."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticStatus

from passive_sat_tracker.errors import InputError, suggestion
from passive_sat_tracker.formats.drivers import FileDriver
from passive_sat_tracker.formats.inputs import read_inputs
from passive_sat_tracker.formats.setup import check_rate
from passive_sat_tracker.formats.times import DATE_ORDERS
from passive_sat_tracker.graph.names import azel_topic
from passive_sat_tracker.model import Observation, Sampling
from passive_sat_tracker.nodes.base import DISCOVERY_S, OK, WARN
from passive_sat_tracker.nodes.convert import LAST_STAMP_NS
from passive_sat_tracker.nodes.driver_base import DriverNode
from passive_sat_tracker.sensors.playback import Playback, true_time_ns
from passive_sat_tracker.sensors.simulator import simulate

_TICK_S = 0.004
_BURST = 200  # messages between checks that subscribers are keeping up
_WAIT_S = 30.0
_SETTLE_S = 0.3  # discovery is not mutual at once


class PlayingDriver(DriverNode):
    """Publishes a list of observations, each when its time comes."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        rate = self.parameter("rate", self.setup.rate, "Playback speed; 1 is real time")
        self._rate = check_rate(rate, "parameter rate")
        self._wait_for: list[str] = self.parameter(
            "wait_for", [], f"Topics that must have a subscriber first, for up to {_WAIT_S:g} s"
        )

    def play(self, observations: list[Observation]) -> None:
        stations = self.setup.stations
        observations = [o for o in observations if o.station in stations]
        origin_ns = self._origin_ns(observations)
        own = [o for o in observations if self.station in ("", o.station)]
        playable = [o for o in own if 0 < o.time_ns <= LAST_STAMP_NS]
        if len(playable) < len(own):
            self.dropped["bad_time"] = len(own) - len(playable)
            self.get_logger().warning(
                "a ROS stamp holds only 1970 to 2038; use `locate` for others"
            )
        names = [self.station] if self.station else sorted({o.station for o in playable})
        self.advertise(names)
        if not self.reliable:
            self._wait_for = [*self._wait_for, *map(azel_topic, names)]
        self._sim_time = self.get_parameter("use_sim_time").value
        self._playback = Playback(playable, stations, origin_ns, self._rate, self._sim_time)
        self._present = not self._sim_time and self._playback.join(time.time_ns())
        self._total = len(playable)
        self._born_s = time.monotonic()
        self._start_s: float | None = None
        self._timer = self.every(_TICK_S, self._tick)
        self.get_logger().info(
            f"{self._total} observations for {', '.join(map(azel_topic, names))}"
        )

    def _origin_ns(self, observations: list[Observation]) -> int:
        """The start of the whole set-up's data, so that all its drivers play in step."""
        stations = self.setup.stations
        starts = [self.setup.simulation.start_ns] if self.setup.simulation else []
        others = {d for d in self.setup.drivers.values() if isinstance(d, FileDriver)}
        for other in others:
            own = isinstance(self.driver, FileDriver) and other.path == self.driver.path
            if not own and other.path.exists():
                observations = (
                    observations
                    + read_inputs(
                        [other.path],
                        stations,
                        date_order=other.date_order,
                        skip_unknown_stations=True,
                    ).observations
                )
        known = (o for o in observations if o.station in stations and o.time_ns > 0)
        return min([*starts, *(true_time_ns(o, stations) for o in known)], default=0)

    def _unheard(self) -> list[str]:
        return [t for t in self._wait_for if not self.count_subscribers(self.resolve_topic_name(t))]

    def _tick(self) -> None:
        now_s = time.monotonic()
        if self._start_s is None:
            unheard = self._unheard()
            if unheard and now_s < self._born_s + _WAIT_S:
                return
            if unheard:
                self.get_logger().warning(f"starting with no subscriber on {', '.join(unheard)}")
            settled_s = max(now_s + _SETTLE_S, self._born_s + DISCOVERY_S)
            self._start_s = settled_s if self._wait_for else now_s
        dated = self._sim_time or self._present
        clock_ns = self.get_clock().now().nanoseconds if dated else time.monotonic_ns()
        if now_s < self._start_s or not clock_ns:
            return
        due = self._playback.due(clock_ns, _BURST)
        for observation in due:
            self.send(observation)
        if len(due) >= _BURST:
            self.flush()
        if not self._playback.remaining and (due or not self._sim_time):
            self.get_logger().info(f"finished: published {self.published} observations")
            if not self._sim_time:
                self._timer.cancel()

    def health(self) -> list[DiagnosticStatus]:
        level, message = OK, "playing" if self._playback.remaining else "finished"
        if not self._total:
            level, message = WARN, "nothing to play; check the station, the times and the horizon"
        elif self._start_s is None:
            level, message = WARN, f"waiting for a subscriber on {', '.join(self._unheard())}"
        elif self._sim_time and not self.get_clock().now().nanoseconds:
            level, message = WARN, "waiting for /clock"
        elif self.dropped:
            level, message = WARN, f"{message}; {self.dropped.total()} rows dropped, see the log"
        values = {**self.counts(), "remaining": self._playback.remaining}
        return [self.status(level, message, values, self.station)]


class SimulatorNode(PlayingDriver):
    def __init__(self) -> None:
        super().__init__("simulator")
        simulation = self.setup.require_simulation()
        seed = self.parameter("seed", simulation.seed, "Seed of the noise, jitter and dropouts")
        if seed < 0:
            raise InputError(f"parameter seed is {seed}; it must be 0 or more")
        samplings = self.setup.samplings
        if self.station:
            samplings = {self.station: samplings.get(self.station, Sampling())}
        self.play(simulate(replace(simulation, seed=seed), self.setup.stations, samplings))


class FileDriverNode(PlayingDriver):
    def __init__(self) -> None:
        super().__init__("file_driver")
        entry = self.driver if isinstance(self.driver, FileDriver) else None
        path = self.parameter("path", str(entry.path) if entry else "", "The observation table")
        if not path:
            raise InputError("parameter path is not set; add -p path:=FILE")
        order = (entry and entry.date_order) or ""
        order = self.parameter("date_order", order, "dmy or mdy, for dates such as 03/04/2025")
        if order and order not in DATE_ORDERS:
            raise InputError(f"parameter date_order: {suggestion(order, DATE_ORDERS)}")
        reading = read_inputs([Path(path)], self.setup.stations, date_order=order or None)
        for row in reading.bad_rows[:20]:
            self.get_logger().warning(str(row))
        if reading.bad_rows:
            self.dropped["bad_row"] = len(reading.bad_rows)
        self.play(reading.observations)
