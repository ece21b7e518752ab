"""Locating from observations that are all at hand."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from passive_sat_tracker.locating.estimate import Estimate, tabulate
from passive_sat_tracker.locating.paper import WHOLE_KERNEL_S
from passive_sat_tracker.locating.tracker import Engine
from passive_sat_tracker.model import Observation, Settings, Station, TrackTable

_CHUNK = 2000


@dataclass(frozen=True, slots=True)
class Result:
    """Track states in time order, and for each station what became of its observations."""

    states: TrackTable
    counts: Mapping[str, Counter[str]]


def locate(
    observations: Iterable[Observation],
    stations: Mapping[str, Station],
    settings: Settings | None = None,
    *,
    causal: bool = False,
    progress: Callable[[int], object] | None = None,
) -> Result:
    """Locates targets from observations in any order.

    With `causal`, the states are those that the fusion node would have published. `progress` is
    called with the number of observations done since its last call.
    """
    settings = settings or Settings()
    engine = Engine(stations, settings if causal else replace(settings, lag_s=WHOLE_KERNEL_S))
    offsets = {name: site.clock_offset_ns for name, site in engine.sites.items()}
    ordered = sorted(observations, key=lambda o: o.time_ns - offsets.get(o.station, 0))

    tables = []
    for start in range(0, len(ordered), _CHUNK):
        chunk = ordered[start : start + _CHUNK]
        estimates: list[Estimate] = []
        for observation in chunk:
            estimates += engine.add(observation)
        tables.append(tabulate(estimates, engine.sites))
        if progress:
            progress(len(chunk))
    states = TrackTable.join([*tables, tabulate(engine.finish(), engine.sites)])
    del tables
    return Result(states.take(np.lexsort((states.track, states.time_ns))), engine.ledger.by_station)
