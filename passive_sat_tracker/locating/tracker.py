"""The tracker: observations in, track states out. The fusion node and `locate` both run it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from passive_sat_tracker.locating.engine import Engine
from passive_sat_tracker.locating.estimate import Estimate, tabulate
from passive_sat_tracker.model import Notice, Observation, Settings, Station, TrackState


class Tracker:
    """Locates targets from a stream of observations.

    Give the observations in about their time order. A state comes out once no observation that is
    due can change it, and bears the time that it is for. Bad observations are only counted.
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
        self._engine.set_station(station)

    def add(self, observation: Observation, now_s: float | None = None) -> list[TrackState]:
        """Takes one observation. Live, pass `time.monotonic()` and call `poll` regularly."""
        if now_s is None:
            return self._states(self._engine.add(observation))
        return self._states(self._engine.extend([observation], now_s))

    def poll(self, now_s: float) -> list[TrackState]:
        """The states that were waiting for a station that has gone quiet."""
        return self._states(self._engine.poll(now_s))

    def finish(self) -> list[TrackState]:
        """Every state still held back. Later observations start new tracks."""
        return self._states(self._engine.finish())

    def take_notices(self) -> list[Notice]:
        """What has been noticed since the last call."""
        notices = list(self._engine.ledger.notices)
        self._engine.ledger.notices.clear()
        return notices

    def _states(self, estimates: list[Estimate]) -> list[TrackState]:
        return list(tabulate(estimates, self._engine.sites)) if estimates else []
