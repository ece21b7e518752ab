"""The tracker: observations in, track states out. The fusion node and `locate` both run it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import count

from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.locating.estimate import Estimate, tabulate
from passive_sat_tracker.locating.ledger import Ledger
from passive_sat_tracker.locating.pipeline import Pipeline
from passive_sat_tracker.model import (
    EARLIEST_NS,
    LATEST_NS,
    Observation,
    Settings,
    Station,
    TrackState,
)

MAX_TARGETS = 1000  # labels followed at once; the one unheard for longest makes way


class Engine:
    """The tracker's inside. It gives bare estimates, which a file tabulates in bulk."""

    def __init__(self, stations: Mapping[str, Station], settings: Settings) -> None:
        self.sites = {station.name: Site(station) for station in stations.values()}
        self.ledger = Ledger()
        self._settings = settings
        self._numbers = count(1)
        self._pipelines: dict[str, Pipeline] = {}

    @property
    def waiting(self) -> int:
        return sum(pipeline.waiting for pipeline in self._pipelines.values())

    def add(self, observation: Observation, now_s: float | None = None) -> list[Estimate]:
        if observation.station not in self.sites:
            self.ledger.count("unknown_station", [""])
            return []
        if fault := _fault(observation):
            self.ledger.count(fault, [observation.station])
            return []
        target, estimates = observation.target, []
        pipeline = self._pipelines.pop(target, None)
        if pipeline is None:
            if len(self._pipelines) >= MAX_TARGETS:
                estimates = self._pipelines.pop(next(iter(self._pipelines))).finish()
            # Without arrival times there is no delay to wait out.
            settings = replace(self._settings, max_delay_s=0) if now_s is None else self._settings
            pipeline = Pipeline(target, self.sites, settings, self._numbers, self.ledger)
        self._pipelines[target] = pipeline
        sighting = self.sites[observation.station].sighting(observation)
        return estimates + pipeline.add(sighting, now_s or 0.0)

    def poll(self, now_s: float) -> list[Estimate]:
        return [e for pipeline in self._pipelines.values() for e in pipeline.poll(now_s)]

    def finish(self) -> list[Estimate]:
        pipelines, self._pipelines = self._pipelines, {}
        return [estimate for pipeline in pipelines.values() for estimate in pipeline.finish()]


class Tracker:
    """Locates targets from a stream of observations.

    Give each station's observations in time order. A state comes out once no later observation can
    change it, and bears the time that it is for. Bad observations are counted, never raised.
    """

    def __init__(self, stations: Mapping[str, Station], settings: Settings | None = None) -> None:
        self._engine = Engine(stations, settings or Settings())

    @property
    def counts(self) -> dict[str, Counter[str]]:
        """For each station, how many observations were "used", and how many not, by reason."""
        return {name: counts.copy() for name, counts in self._engine.ledger.by_station.items()}

    @property
    def waiting(self) -> int:
        """How many observations are waiting for another station's."""
        return self._engine.waiting

    def set_station(self, station: Station) -> None:
        """Adds a station, or changes one for the observations still to come."""
        self._engine.sites[station.name] = Site(station)

    def add(self, observation: Observation, now_s: float | None = None) -> list[TrackState]:
        """Takes one observation. Live, pass `time.monotonic()` and call `poll` regularly."""
        return self._states(self._engine.add(observation, now_s))

    def poll(self, now_s: float) -> list[TrackState]:
        """The states that were waiting for a station that has gone quiet."""
        return self._states(self._engine.poll(now_s))

    def finish(self) -> list[TrackState]:
        """Every state still held back. Later observations start new tracks."""
        return self._states(self._engine.finish())

    def _states(self, estimates: list[Estimate]) -> list[TrackState]:
        return list(tabulate(estimates, self._engine.sites)) if estimates else []


def _fault(observation: Observation) -> str | None:
    if observation.time_ns == 0 or not EARLIEST_NS <= observation.time_ns <= LATEST_NS:
        return "bad_time"
    plausible = (
        -math.tau <= observation.azimuth_rad <= 2 * math.tau
        and abs(observation.elevation_rad) <= math.pi / 2 + 1e-7  # a float32's π/2 is larger
        and 0 <= (observation.sigma_rad or 0.0) <= 1
    )
    return None if plausible else "bad_angles"
