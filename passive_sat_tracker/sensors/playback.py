"""Recorded or simulated observations, handed out as their time comes."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence

from passive_sat_tracker.model import NS, Observation, Station

_DAY_NS = 86_400 * NS


def true_time_ns(observation: Observation, stations: Mapping[str, Station]) -> int:
    return observation.time_ns - round(stations[observation.station].clock_offset_s * NS)


class Playback:
    """Plays from `origin_ns` at `rate` times a clock's pace, starting at the first `due`.

    With `follow`, a clock that shows the data's own date (a bag's /clock) is followed as it is.
    """

    def __init__(
        self,
        observations: Sequence[Observation],
        stations: Mapping[str, Station],
        origin_ns: int,
        rate: float,
        follow: bool = False,
    ) -> None:
        self._observations = sorted(observations, key=lambda o: true_time_ns(o, stations))
        self._times = [true_time_ns(observation, stations) for observation in self._observations]
        self._origin_ns, self._rate, self._follow = origin_ns, rate, follow
        self._started_ns: int | None = None
        self._clock_ns = 0
        self._next = 0

    @property
    def remaining(self) -> int:
        return len(self._times) - self._next

    def join(self, now_ns: int) -> bool:
        """If the data are of the present, skips what is past, and follows the clock from then on.

        So drivers on separate hosts keep in step, and a restarted one goes on where it should.
        """
        present = bool(self._times) and self._origin_ns - _DAY_NS <= now_ns <= self._times[-1]
        if present := present and self._rate == 1:
            self._follow, self._next = True, bisect_left(self._times, now_ns)
        return present

    def due(self, clock_ns: int, most: int) -> list[Observation]:
        jumped_back = clock_ns < self._clock_ns
        self._clock_ns = clock_ns
        if self._started_ns is None or jumped_back:
            self._started_ns = clock_ns
        last_ns = self._times[-1] if self._times else self._origin_ns
        if self._follow and self._origin_ns - _DAY_NS <= clock_ns <= last_ns + _DAY_NS:
            now_ns = clock_ns
        else:
            now_ns = self._origin_ns + round((clock_ns - self._started_ns) * self._rate)
        if jumped_back:
            self._next = bisect_left(self._times, now_ns)
        start = self._next
        if start + most < len(self._times):
            now_ns = min(now_ns, self._times[start + most - 1])  # a frame is never split
        self._next = max(start, bisect_right(self._times, now_ns))
        return self._observations[start : self._next]
