"""The fusion node: the tracker between sensor topics and track messages."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.duration import Duration

from passive_sat_tracker import msg
from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.setup import FUSION_KEYS, read_setup
from passive_sat_tracker.formats.stations import MAX_STATIONS
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.graph.names import FUSED_TOPIC, STATIONS_TOPIC, azel_topic
from passive_sat_tracker.locating.ledger import REASONS, USED
from passive_sat_tracker.locating.tracker import Tracker
from passive_sat_tracker.model import METHODS, SETTINGS_LIMITS, Settings, Station, TrackState
from passive_sat_tracker.nodes.base import BACKLOG, OK, WARN, BaseNode, latched
from passive_sat_tracker.nodes.convert import (
    from_azel,
    from_station_message,
    to_station_message,
    to_track,
)
from passive_sat_tracker.nodes.inputs import SensorInputs

_POLL_S = 0.05
_QUIET_S = 5.0
_DESCRIPTIONS = {
    "slop": "Longest gap in one station's samples that is interpolated across, in seconds",
    "queue_size": "Samples that a station may queue for the sake of a third that lags",
    "max_delay": "Real seconds to wait for a silent station before going on without it",
    "lag": "How far ahead the paper method's smoother looks, in seconds",
}


@dataclass(slots=True)
class _Link:
    """What has come from one station."""

    received: int = 0
    lost: int = 0
    sequence: int = 0
    heard_s: float = -math.inf
    site: msg.Station | None = None
    reported: Counter[str] = field(default_factory=Counter)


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
        self._tracker = Tracker({}, self._settings)
        self._sites: dict[str, Site] = {}
        self._links: dict[str, _Link] = {}
        self._published = 0
        self._published_s = -math.inf
        self._tracks = self.create_publisher(msg.Track, FUSED_TOPIC, latched(BACKLOG))
        self._stations = self.create_publisher(msg.Station, STATIONS_TOPIC, latched(MAX_STATIONS))
        for station in self._configured.values():
            self._set_station(station)
        self._inputs = SensorInputs(self, topics, self._receive)
        self.every(_POLL_S, lambda: self._publish(self._tracker.poll(time.monotonic())))

    def _read_settings(self, defaults: Settings) -> Settings:
        values = {}
        for name, key in FUSION_KEYS.items():
            values[key] = self.parameter(name, getattr(defaults, key), _DESCRIPTIONS[name])
            low, high = SETTINGS_LIMITS[key]
            if not low <= values[key] <= high:
                raise InputError(f"parameter {name} is {values[key]}; it must be {low} to {high}")
        return Settings(self.parameter("method", defaults.method, " or ".join(METHODS)), **values)

    def _set_station(self, station: Station) -> None:
        self._tracker.set_station(station)
        self._sites[station.name] = Site(station)
        self._links.setdefault(station.name, _Link())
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

    def _receive(self, message: msg.AzEl) -> None:
        observation, now_s = from_azel(message), time.monotonic()
        name = observation.station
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
        self._publish(self._tracker.add(observation, now_s))

    def _publish(self, states: list[TrackState]) -> None:
        for state in states:
            self._tracks.publish(to_track(state, self._sites, self._settings.method))
            self._published += 1
            self._published_s = time.monotonic()

    def close(self) -> None:
        self._publish(self._tracker.finish())
        self._tracks.wait_for_all_acked(Duration(seconds=1))

    def health(self) -> list[DiagnosticStatus]:
        now_s, counts = time.monotonic(), self._tracker.counts
        quiet_s = _QUIET_S + self._settings.max_gap_s
        sending = [name for name, link in self._links.items() if now_s - link.heard_s < quiet_s]
        if now_s - self._published_s < quiet_s:
            level, message = OK, "locating"
        elif not sending:
            level, message = OK, "waiting for observations"
        elif len(sending) == 1:
            level, message = WARN, f"only {sending[0]} is sending; a position needs two stations"
        else:
            level, message = WARN, "no position yet; check the clocks, slop and the drop counts"
        values = {
            "method": self._settings.method,
            "published": self._published,
            "waiting": self._tracker.waiting,
            **_outcomes(sum(counts.values(), Counter())),
        }
        statuses = [self.status(level, message, values)]
        for name, link in self._links.items():
            own = counts.get(name, Counter())
            new, link.reported = own - link.reported, own
            worst = next((reason for reason, _ in new.most_common() if reason != USED), None)
            if worst:
                level, message = WARN, f"{worst}: {REASONS[worst]}"
            elif name in sending:
                level, message = OK, "sending"
            else:
                level, message = WARN, "silent" if link.received else f"no {azel_topic(name)} yet"
            values = {"received": link.received, "lost_in_transit": link.lost, **_outcomes(own)}
            statuses.append(self.status(level, message, values, name))
        return statuses


def _outcomes(counts: Counter[str]) -> dict[str, int]:
    dropped = {f"dropped_{reason}": counts[reason] for reason in REASONS if counts[reason]}
    return {USED: counts[USED], **dropped}
