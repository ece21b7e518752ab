"""Positions from two-line element sets."""

from __future__ import annotations

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from passive_sat_tracker.errors import InputError
from passive_sat_tracker.geometry.frames import SPIN, julian_date, rotate, teme_to_ecef
from passive_sat_tracker.model import Array, Times


def ephemeris(tle: tuple[str, str], time_ns: Times) -> tuple[Array, Array]:
    """ECEF positions and velocities by SGP4."""
    satellite = Satrec.twoline2rv(*tle)
    errors, position_km, velocity_km_s = satellite.sgp4_array(*julian_date(time_ns))
    # Long after a decay, SGP4 can give an absurd position with no error code.
    reach_km = 1.5 * (1 + satellite.alta) * satellite.radiusearthkm
    if errors.any() or not (np.linalg.norm(position_km, axis=1) < reach_km).all():
        cause = SGP4_ERRORS.get(int(errors.max()), "it has left its orbit, as after a decay")
        raise InputError(
            f"SGP4 cannot follow object {satellite.satnum} at these times ({cause}); "
            "use an element set whose epoch is near them"
        )
    rotation = teme_to_ecef(time_ns)
    position = rotate(rotation, position_km * 1000)
    return position, rotate(rotation, velocity_km_s * 1000) - position @ SPIN.T
