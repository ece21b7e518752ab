"""The one model of how a station's readings relate to a target, in both directions.

From target to reading: light time, the station's horizon frame, refraction, pointing biases.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from passive_sat_tracker.geometry.angles import azimuth_elevation
from passive_sat_tracker.geometry.frames import SPIN, enu_to_ecef, geodetic_to_ecef
from passive_sat_tracker.geometry.refraction import Atmosphere
from passive_sat_tracker.model import NS, Array, Observation, Station

LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True, slots=True, eq=False)
class Sighting:
    """A calibrated line of sight at a true time. Light time is still in it.

    The covariance of the ECEF unit vector is `covariance`, plus `unstated` times the variance that
    is estimated for stations that state no noise.
    """

    site: Site
    time_ns: int
    direction: Array
    covariance: Array
    unstated: float = 0.0


class Site:
    """A station with what follows from its coordinates."""

    def __init__(self, station: Station) -> None:
        self.station = station
        self.name = station.name
        latitude, longitude = station.latitude_rad, station.longitude_rad
        self.position_m = geodetic_to_ecef(latitude, longitude, station.height_m)
        self.enu_to_ecef = enu_to_ecef(latitude, longitude)
        self.atmosphere = Atmosphere(station)
        self.clock_offset_ns = round(station.clock_offset_s * NS)
        self.axis_variance = station.axis_sigma_rad**2 + station.resolution_rad**2 / 12
        self.delay_s_m = 1 / LIGHT_M_S if station.light_time else 0.0

    def light_shift(self, position_m: Array, velocity_m_s: Array) -> Array:
        """Where the target is, less where it is seen.

        For the offset d from the station this is |d| / c × (v + ω × d): the delay times the
        inertial velocity relative to the station. That covers light time, the Earth's turn during
        it and diurnal aberration, to millimetres.
        """
        offset = position_m - self.position_m
        delay_s = np.sqrt((offset * offset).sum(axis=-1, keepdims=True)) * self.delay_s_m
        return delay_s * (velocity_m_s + offset @ SPIN.T)

    def look(self, position_m: Array, velocity_m_s: Array) -> tuple[Array, Array]:
        """The azimuth and elevation that an unbiased instrument here would read."""
        seen = position_m - self.light_shift(position_m, velocity_m_s) - self.position_m
        azimuth, elevation = azimuth_elevation(seen @ self.enu_to_ecef)
        return azimuth, self.atmosphere.apply(elevation) if self.station.refraction else elevation

    def sighting(self, observation: Observation) -> Sighting:
        """A reading with the clock offset, the biases and refraction taken out."""
        station = self.station
        azimuth = observation.azimuth_rad - station.azimuth_bias_rad
        elevation = observation.elevation_rad - station.elevation_bias_rad
        if station.refraction if observation.refracted is None else observation.refracted:
            elevation = float(self.atmosphere.remove(elevation))
        sin_az, cos_az = math.sin(azimuth), math.cos(azimuth)
        sin_el, cos_el = math.sin(elevation), math.cos(elevation)

        sky_variance = (observation.sigma_rad or station.sigma_rad) ** 2
        rise = math.sqrt(sky_variance + self.axis_variance)
        # An azimuth error shrinks on the sky towards the zenith, though never quite to nothing.
        turn = math.sqrt(sky_variance + self.axis_variance * (cos_el**2 + rise**2))
        rows = np.array(
            [
                [cos_el * sin_az, cos_el * cos_az, sin_el],
                [turn * cos_az, -turn * sin_az, 0.0],
                [-rise * sin_el * sin_az, -rise * sin_el * cos_az, rise * cos_el],
            ]
        )
        rows = rows @ self.enu_to_ecef.T
        time_ns = observation.time_ns - self.clock_offset_ns
        return Sighting(self, time_ns, rows[0], rows[1:].T @ rows[1:], 0.0 if rise else 1.0)
