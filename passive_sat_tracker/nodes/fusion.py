"""The fusion node: the tracker between sensor topics and track messages."""

from __future__ import annotations

import math
import time
from collections import Counter
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.duration import Duration

from passive_sat_tracker import msg
from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.messages import from_azel, from_station_message
from passive_sat_tracker.formats.setup import FUSION_KEYS, read_setup
from passive_sat_tracker.formats.stations import MAX_STATIONS
from passive_sat_tracker.graph.names import FUSED_TOPIC, STATIONS_TOPIC, azel_topic
from passive_sat_tracker.locating.engine import Engine
from passive_sat_tracker.locating.estimate import Estimate, tabulate
from passive_sat_tracker.locating.ledger import REASONS
from passive_sat_tracker.locating.orbit.sequencer import HOLD_S
from passive_sat_tracker.model import METHODS, NS, SETTINGS_LIMITS, Notice, Settings, Station
from passive_sat_tracker.nodes.base import BACKLOG, WARN, BaseNode, latched
from passive_sat_tracker.nodes.convert import TrackMaker, to_station_message
from passive_sat_tracker.nodes.fusion_health import Link, outcomes, overall, station_health
from passive_sat_tracker.nodes.inputs import SensorInputs

_POLL_S = 0.05
_QUIET_S = 5.0
_NOTICE_S = 30.0  # for how long a notice about a track shows in the diagnostics
_DESCRIPTIONS = {
    "slop": "Longest gap in one station's samples that is interpolated across, in seconds",
    "queue_size": "Samples that a station may queue for the sake of a third that lags",
    "max_delay": "Real seconds to wait for a silent station before going on without it",
    "lag": "How far ahead the paper method's smoother looks, in seconds",
    "late_window": "How many seconds behind the others an observation may be (orbit method)",
}


class FusionNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("fusion")
        config = self.parameter(
            "config", "", "The set-up or stations file; empty to take sites from the messages"
        )
        setup = read_setup(config) if config else None
        self._configured = setup.stations if setup else {}
        self._settings = self._read_settings(setup.settings if setup else Settings())
        topics = self.parameter(
            "topics",
            [azel_topic(name) for name in self._configured],
            "The sensor topics; with none, and no config, every AzEl topic",
        )
        if self.parameter("any_topic", False, "Listen to every AzEl topic, in place of `topics`"):
            topics = []
        known = str(setup.catalog or "") if setup else ""
        catalog = self.parameter("catalog", known, "TLEs or OMMs, to identify the tracks by")
        self._naming = None
        if catalog:
            from passive_sat_tracker.nodes.naming import Naming  # imports SciPy

            self._naming = Naming(Path(catalog), self.get_logger().info)
        self._engine = Engine({}, self._settings)
        self._maker = TrackMaker(self._engine.sites, self._settings.method)
        self._links: dict[str, Link] = {}
        self._notice: tuple[Notice, float] | None = None
        self._clock_ns = 0
        self._published = 0
        self._published_s = -math.inf
        self._tracks = self.create_publisher(msg.Track, FUSED_TOPIC, latched(BACKLOG))
        self._stations = self.create_publisher(msg.Station, STATIONS_TOPIC, latched(MAX_STATIONS))
        for station in self._configured.values():
            self._set_station(station)
        self._inputs = SensorInputs(self, topics, self._on_angles)
        self.every(_POLL_S, self._poll)

    def _read_settings(self, defaults: Settings) -> Settings:
        values = {}
        for name, key in FUSION_KEYS.items():
            values[key] = self.parameter(name, getattr(defaults, key), _DESCRIPTIONS[name])
            low, high = SETTINGS_LIMITS[key]
            if not low <= values[key] <= high:
                raise InputError(f"parameter {name} is {values[key]}; it must be {low} to {high}")
        return Settings(self.parameter("method", defaults.method, " or ".join(METHODS)), **values)

    def _set_station(self, station: Station) -> None:
        self._engine.set_station(station)
        self._links.setdefault(station.name, Link())
        self._stations.publish(to_station_message(station))

    def _learn_site(self, name: str, site: msg.Station) -> None:
        link = self._links.get(name)
        if site.name != name or (link.site == site if link else len(self._links) >= MAX_STATIONS):
            return
        try:
            self._set_station(from_station_message(site))
            self._links[name].site = site
        except InputError as error:
            self.get_logger().warning(f"site ignored: {error}", throttle_duration_sec=10.0)

    def _on_angles(self, topic: str, message: msg.AzEl) -> None:
        """Goes on taking batches while they keep coming, for as long as the timers can wait."""
        batch, until_s = [(topic, message)], time.monotonic() + _POLL_S
        while True:
            batch += self._inputs.drain()
            now_s = time.monotonic()
            self._take(batch, now_s)
            if not batch or now_s > until_s + _POLL_S:
                return
            self.rest(max(now_s + 2 * HOLD_S - time.monotonic(), 0.0))
            if now_s > until_s:
                self._publish(self._engine.poll(time.monotonic()))
                return
            batch = []

    def _take(self, batch: list[tuple[str, msg.AzEl]], now_s: float) -> None:
        observations = []
        for _, message in batch:
            observations.append(observation := from_azel(message))
            self._note(observation.station, message, now_s)
        self._publish(self._engine.extend(observations, now_s))

    def _note(self, name: str, message: msg.AzEl, now_s: float) -> None:
        if name and name not in self._configured:
            self._learn_site(name, message.site)
        if link := self._links.get(name):
            link.received += 1
            link.heard_s = now_s
            if link.sequence:
                link.lost += max(0, message.sequence - link.sequence - 1)
            link.sequence = message.sequence
        else:
            self.get_logger().warning(
                f"unknown station {name!r}; {REASONS['unknown_station']}",
                throttle_duration_sec=10.0,
            )

    def _poll(self) -> None:
        self._take(self._inputs.drain(), time.monotonic())
        if self.get_parameter("use_sim_time").value:
            before_ns, self._clock_ns = self._clock_ns, self.get_clock().now().nanoseconds
            if self._clock_ns < before_ns - NS:
                self.get_logger().info("/clock has gone back; starting afresh")
                self._publish(self._engine.restart(self._clock_ns))

    def _publish(self, estimates: list[Estimate]) -> None:
        ledger = self._engine.ledger
        if estimates:
            for message in self._maker(tabulate(estimates, self._engine.sites)):
                self._tracks.publish(message)
            self._published += len(estimates)
            self._published_s = time.monotonic()
        if self._naming:
            self._naming.see(estimates)
            self._naming.tend(self._maker.latest)
        while ledger.ended:
            if last := self._maker.latest.pop(ledger.ended.popleft(), None):
                last.status = msg.Track.ENDED
                self._tracks.publish(last)
        while ledger.notices:
            notice = ledger.notices.popleft()
            self.get_logger().warning(str(notice))
            if not notice.station:
                self._notice = notice, time.monotonic()

    def close(self) -> None:
        self._take(self._inputs.drain(), time.monotonic())
        self._publish(self._engine.finish())
        self._tracks.wait_for_all_acked(Duration(seconds=1))

    def health(self) -> list[DiagnosticStatus]:
        now_s, ledger = time.monotonic(), self._engine.ledger
        quiet_s = _QUIET_S + self._settings.max_gap_s
        sending = [name for name, link in self._links.items() if now_s - link.heard_s < quiet_s]
        level, message = overall(now_s - self._published_s < quiet_s, sending)
        if self._notice and now_s - self._notice[1] < _NOTICE_S:
            level, message = WARN, str(self._notice[0])
        values = {
            "method": self._settings.method,
            "tracks": len(self._maker.latest),
            "published": self._published,
            "waiting": self._engine.waiting,
            **outcomes(sum(ledger.by_station.values(), Counter())),
        }
        stations = (
            self.status(*station_health(name, link, ledger, name in sending), name)
            for name, link in self._links.items()
        )
        return [self.status(level, message, values), *stations]
