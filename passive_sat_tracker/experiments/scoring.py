"""Errors of located states against a known path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from passive_sat_tracker.geometry.angles import wrap_difference
from passive_sat_tracker.geometry.frames import ra_dec_distance
from passive_sat_tracker.model import ARCSEC, Array, Times


@dataclass(frozen=True, slots=True, eq=False)
class Errors:
    """Located minus true, at each instant, in the paper's units."""

    ra_arcsec: Array
    dec_arcsec: Array
    distance_km: Array
    position_m: Array

    def rms(self) -> Array:
        """One figure for each field, in their order."""
        columns = np.array([self.ra_arcsec, self.dec_arcsec, self.distance_km, self.position_m])
        return np.sqrt((columns**2).mean(axis=1))


def score(time_ns: Times, position_m: Array, truth_m: Array) -> Errors:
    ra, dec, distance = ra_dec_distance(time_ns, position_m)
    true_ra, true_dec, true_distance = ra_dec_distance(time_ns, truth_m)
    return Errors(
        wrap_difference(ra - true_ra) / ARCSEC,
        (dec - true_dec) / ARCSEC,
        (distance - true_distance) / 1000,
        np.linalg.norm(position_m - truth_m, axis=1),
    )
