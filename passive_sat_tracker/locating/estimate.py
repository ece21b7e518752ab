"""What an estimator gives, and the coordinates that follow from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from passive_sat_tracker.geometry.frames import ecef_to_geodetic, ra_dec_distance
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.model import Array, TrackTable, object_column


class Estimate(NamedTuple):
    """ECEF position and velocity as one 6-vector, with the quality of the fix behind them."""

    track: int
    time_ns: int
    state: Array
    covariance: Array
    miss_distance_m: float
    convergence_rad: float
    chi_square: float
    target: str
    stations: tuple[str, ...]
    warnings: tuple[str, ...]


def tabulate(estimates: Sequence[Estimate], sites: Mapping[str, Site]) -> TrackTable:
    """Adds geodetic coordinates, ranges, and the paper's step 7: the position in ECI."""
    time_ns = np.array([e.time_ns for e in estimates], dtype=np.int64)
    state = np.array([e.state for e in estimates]).reshape(-1, 6)
    position = state[:, :3]
    return TrackTable(
        np.array([e.track for e in estimates], dtype=np.int64),
        time_ns,
        position,
        state[:, 3:],
        np.array([e.covariance for e in estimates]).reshape(-1, 6, 6),
        *ecef_to_geodetic(position),
        *ra_dec_distance(time_ns, position),
        miss_distance_m=np.array([e.miss_distance_m for e in estimates]),
        convergence_rad=np.array([e.convergence_rad for e in estimates]),
        chi_square=np.array([e.chi_square for e in estimates]),
        target=object_column(e.target for e in estimates),
        stations=object_column(e.stations for e in estimates),
        warnings=object_column(e.warnings for e in estimates),
        ranges_m={n: np.linalg.norm(position - s.position_m, axis=1) for n, s in sites.items()},
    )
