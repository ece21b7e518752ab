"""Optical refraction.

Above 10° it is ERFA's A tan z + B tan³ z, which fails near the horizon. Below 6° it is Bennett's
formula (Journal of Navigation 35, 1982), which is 2″ off higher up. In between they are blended.
"""

from __future__ import annotations

import math
from typing import Any

import erfa
import numpy as np

from passive_sat_tracker.model import Station

_DEFAULT_TEMPERATURE_C = 10.0
_HUMIDITY, _WAVELENGTH_UM = 0.5, 0.55
_BLEND_RAD = (math.radians(6), math.radians(10))


class Atmosphere:
    """The air above one station: as stated, or else the standard pressure at its height."""

    def __init__(self, station: Station) -> None:
        pressure = station.pressure_hpa or 1013.25 * (1 - 2.25577e-5 * station.height_m) ** 5.25588
        celsius = _DEFAULT_TEMPERATURE_C if station.temperature_c is None else station.temperature_c
        self._a, self._b = map(float, erfa.refco(pressure, celsius, _HUMIDITY, _WAVELENGTH_UM))
        self._density = pressure / 1010 * 283.15 / (273.15 + celsius)

    def bending(self, seen_rad: Any) -> Any:
        """How far the air has lifted a target that is seen at this elevation."""
        low, high = _BLEND_RAD
        tan_z = np.tan(math.pi / 2 - np.maximum(seen_rad, low))
        upper = (self._a + self._b * tan_z**2) * tan_z
        degrees = np.minimum(np.maximum(np.degrees(seen_rad), -1.0), 10.0)
        arcmin = self._density / np.tan(np.radians(degrees + 7.31 / (degrees + 4.4)))
        share = np.minimum(np.maximum((seen_rad - low) / (high - low), 0.0), 1.0)
        return share * upper + (1 - share) * np.radians(arcmin / 60)

    def remove(self, seen_rad: Any) -> Any:
        return seen_rad - self.bending(seen_rad)

    def apply(self, true_rad: Any) -> Any:
        """The inverse of `remove`. Each pass cuts the error at least fourfold."""
        seen = true_rad
        for _ in range(12):
            previous, seen = seen, true_rad + self.bending(seen)
            if np.all(np.abs(seen - previous) < 1e-9):
                break
        return seen
