"""The statistical limit: the errors of a least-squares orbit that knows the noise.

It is linearised about the true path, so it is a yardstick and no estimator. With H the derivative
of the angles with respect to the first state, W their weights and ε their errors, the fit is off by
(Σ Hᵀ W H)⁻¹ Σ Hᵀ W ε, summed over the whole pass or over the observations so far.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from passive_sat_tracker.geometry.angles import wrap_difference
from passive_sat_tracker.geometry.frames import rotate
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.model import NS, Array, Observation, Station, Times
from passive_sat_tracker.orbits.elements import ephemeris
from passive_sat_tracker.orbits.trajectory import Trajectory


def best_fits(
    tle: tuple[str, str], stations: Mapping[str, Station], observations: Sequence[Observation]
) -> tuple[Times, Array, Array]:
    """The instants, and the positions by the fit so far and by the whole fit.

    Every station must have observed at every instant, with noise on its axes alone.
    """
    time_ns = np.unique([observation.time_ns for observation in observations])
    position, velocity = ephemeris(tle, time_ns)
    seconds = (time_ns - time_ns[0]) / NS
    path = Trajectory(int(time_ns[0]), np.append(position[0], velocity[0]), seconds[-1])
    transitions = path.with_transitions(seconds)[1][:, :3]
    normal, vector = np.zeros((len(time_ns), 6, 6)), np.zeros((len(time_ns), 6))
    normal[0, 3:, 3:] = np.eye(3) / 1e4**2  # one instant says nothing of the velocity
    for name, station in stations.items():
        true, *moved = (
            np.transpose(Site(station).look(position + step, velocity))
            for step in np.vstack([np.zeros(3), np.eye(3)])
        )
        read = [(o.azimuth_rad, o.elevation_rad) for o in observations if o.station == name]
        errors = wrap_difference(
            read - true - (station.azimuth_bias_rad, station.elevation_bias_rad)
        )
        sigma = math.hypot(station.axis_sigma_rad, station.resolution_rad / 12**0.5)
        slopes = wrap_difference(moved - true).transpose(1, 2, 0) @ transitions / sigma
        normal += slopes.swapaxes(1, 2) @ slopes
        vector += rotate(slopes.swapaxes(1, 2), errors / sigma)
    shifts = rotate(np.linalg.inv(normal.cumsum(axis=0)), vector.cumsum(axis=0))
    return time_ns, position + rotate(transitions, shifts), position + transitions @ shifts[-1]
