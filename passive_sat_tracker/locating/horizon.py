"""How far the data's time has certainly advanced."""

from __future__ import annotations

import math
from collections import deque


class Horizon:
    """The stamp before which every sample is taken to have arrived.

    It follows the stamps that two stations have both reached, `max_delay_s` of real time behind, so
    one wrong clock cannot move it. When data stops it runs on at the pace at which data came, which
    ends a pass promptly at any replay rate.
    """

    def __init__(self, max_delay_s: float) -> None:
        self._max_delay_s = max_delay_s
        self._fresh: deque[tuple[float, int]] = deque()
        self._aged: deque[tuple[float, int]] = deque(maxlen=32)

    def reach(self, time_ns: int, now_s: float) -> None:
        self._fresh.append((now_s, time_ns))

    def at(self, now_s: float) -> float:
        then_s = now_s - self._max_delay_s
        while self._fresh and self._fresh[0][0] <= then_s:
            self._aged.append(self._fresh.popleft())
        if not self._aged:
            return -math.inf
        (first_s, first_ns), (last_s, last_ns) = self._aged[0], self._aged[-1]
        if self._fresh or then_s <= last_s:
            return last_ns
        pace = (last_ns - first_ns) / max(last_s - first_s, 0.1) if last_ns > first_ns else 1e9
        return last_ns + int(pace * (then_s - last_s))
