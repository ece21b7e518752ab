"""From places measured against catalog stars to the directions that light arrives from."""

from __future__ import annotations

from functools import lru_cache

import erfa
import numpy as np

from passive_sat_tracker.geometry.frames import SPIN, gcrs_to_ecef, terrestrial_date
from passive_sat_tracker.model import NS, Array

_BLOCK_NS = 600 * NS  # aberration changes by 0.001″ in half of this


@lru_cache(maxsize=1024)
def _earth_velocity(block: int) -> Array:
    """Barycentric, as a share of the speed of light."""
    date = terrestrial_date(np.array(block * _BLOCK_NS + _BLOCK_NS // 2))
    return erfa.ufunc.epv00(*date)[1]["v"] / erfa.DC


def _observer_velocity(time_ns: int, rotation: Array, site_m: Array) -> Array:
    return rotation @ _earth_velocity(time_ns // _BLOCK_NS) + SPIN @ site_m / erfa.CMPS


def apparent_direction(time_ns: int, ra_rad: float, dec_rad: float, site_m: Array | None) -> Array:
    """The ECEF unit vector of an ICRS place. With no site, it is only turned.

    The stars of a frame are displaced by the observer's motion, and a plate solution takes that
    out. A satellite shares the Earth's motion and was not displaced, so it is put back: up to 20″.
    """
    rotation = gcrs_to_ecef(np.array(time_ns))
    direction = rotation @ erfa.ufunc.s2c(ra_rad, dec_rad)
    if site_m is not None:
        direction += _observer_velocity(time_ns, rotation, site_m)
    return direction / np.sqrt(direction @ direction)


def catalog_place(time_ns: int, direction: Array, site_m: Array | None) -> tuple[float, float]:
    """The inverse of `apparent_direction`."""
    rotation = gcrs_to_ecef(np.array(time_ns))
    if site_m is not None:
        velocity = _observer_velocity(time_ns, rotation, site_m)
        direction = direction * (1 + direction @ velocity) - velocity
    ra, dec = erfa.ufunc.c2s(direction @ rotation)
    return float(erfa.ufunc.anp(ra)), float(dec)
