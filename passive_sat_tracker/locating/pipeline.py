"""The chain behind `triangulate` and `paper`, for one target: synchronise, cross, refine."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from passive_sat_tracker.geometry.line_of_sight import Sighting
from passive_sat_tracker.locating.estimate import Estimate
from passive_sat_tracker.locating.ledger import Ledger
from passive_sat_tracker.locating.paper import PaperMethod
from passive_sat_tracker.locating.synchronizer import Instant, Synchronizer
from passive_sat_tracker.locating.triangulate import Located, Triangulator
from passive_sat_tracker.model import Settings


class Pipeline:
    def __init__(
        self,
        target: str,
        stations: Iterable[str],
        settings: Settings,
        numbers: Iterator[int],
        ledger: Ledger,
    ) -> None:
        self._synchronizer = Synchronizer(
            stations, settings.max_gap_s, settings.queue_size, ledger, settings.max_delay_s
        )
        self._triangulator = Triangulator(target, settings.max_gap_s, numbers, ledger)
        self._paper = PaperMethod(settings.lag_s) if settings.method == "paper" else None

    @property
    def waiting(self) -> int:
        return self._synchronizer.waiting

    def add(self, sighting: Sighting, now_s: float) -> list[Estimate]:
        return self._refine(self._locate(self._synchronizer.add(sighting, now_s)))

    def poll(self, now_s: float) -> list[Estimate]:
        instants = self._synchronizer.poll(now_s)
        return self._advance(instants, self._synchronizer.complete_until(now_s))

    def finish(self) -> list[Estimate]:
        return self._advance(self._synchronizer.finish(), math.inf)

    def _advance(self, instants: list[Instant], time_ns: float) -> list[Estimate]:
        estimates = self._refine(self._locate(instants) + self._triangulator.advance(time_ns))
        return estimates + self._paper.advance(time_ns) if self._paper else estimates

    def _locate(self, instants: list[Instant]) -> list[Located]:
        return [located for instant in instants for located in self._triangulator.add(instant)]

    def _refine(self, fixes: list[Located]) -> list[Estimate]:
        if self._paper is None:
            return [located.estimate for located in fixes]
        return [estimate for located in fixes for estimate in self._paper.add(located)]
