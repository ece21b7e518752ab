"""When a mount's reading was true.

Some servers work out each answer as it is asked for. Others refresh theirs a few times a second and
repeat it in between, and a satellite moves a kilometre while such an answer goes stale. So the
mount is polled quickly, and where answers repeat, each new one is timed by when it appeared.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from passive_sat_tracker.geometry.angles import direction_enu, length
from passive_sat_tracker.model import NS
from passive_sat_tracker.sensors.mounts.base import Reading

_STILL_NS = 6 * NS // 5  # an answer that stays longer than this is a mount at rest
_RATE_SPAN_NS = NS // 2


@dataclass(frozen=True, slots=True)
class Pointing:
    time_ns: int
    time_sigma_s: float
    azimuth_rad: float
    elevation_rad: float
    rate_rad_s: float


def _apart_rad(one: Reading | Pointing, other: Reading | Pointing) -> float:
    first, second = (direction_enu(r.azimuth_rad, r.elevation_rad) for r in (one, other))
    return length(first - second)


class Stamper:
    def __init__(self, resolution_rad: float = 0.0) -> None:
        self._resolution_rad = resolution_rad
        self._last: Reading | None = None
        self._torn: Reading | None = None
        self._changed_ns = 0
        self._creeping = False
        self._changes: deque[bool] = deque([False], maxlen=8)
        self._given: deque[Pointing] = deque()

    def add(self, reading: Reading) -> Pointing | None:
        """None for a stale answer, and until the mount's rate is known."""
        window = (reading.before_ns, reading.after_ns) if reading.fresh else self._window(reading)
        if window is None:
            return None
        time_ns, sigma_s = sum(window) // 2, (window[1] - window[0]) / NS / math.sqrt(12)
        given = self._given
        if given and time_ns <= given[-1].time_ns:
            given.clear()  # our clock was set back
        while len(given) > 1 and time_ns - given[1].time_ns >= _RATE_SPAN_NS:
            given.popleft()
        rate = _apart_rad(reading, given[0]) * NS / (time_ns - given[0].time_ns) if given else 0.0
        given.append(Pointing(time_ns, sigma_s, reading.azimuth_rad, reading.elevation_rad, rate))
        return given[-1] if len(given) > 1 else None

    def _window(self, reading: Reading) -> tuple[int, int] | None:
        last, torn = self._last, self._torn
        if last is None:
            self._last, self._changed_ns = reading, reading.time_ns
            return None
        step_rad = _apart_rad(reading, last)
        changed = reading.torn or step_rad > 0
        self._changes.append(changed)
        if changed:
            self._changed_ns = reading.time_ns
            # Repeats that end in a single step come from rounding, not from staleness.
            self._creeping = step_rad < 1.5 * self._resolution_rad
        live = len(self._changes) == self._changes.maxlen and all(self._changes)
        if live or self._creeping or reading.time_ns - self._changed_ns > _STILL_NS:
            self._last, self._torn = reading, None
            # Of three requests in a row, the middle one gave the elevation.
            margin_ns = (reading.after_ns - reading.before_ns) // 3 * reading.torn
            return reading.before_ns + margin_ns, reading.after_ns - margin_ns
        if reading.torn:
            self._torn = reading
            return None
        self._last, self._torn = reading, None
        if not changed:
            return None
        return (torn.before_ns, torn.after_ns) if torn else (last.after_ns, reading.before_ns)
