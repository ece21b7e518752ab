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

    def bending(self, seen_rad: float) -> float:
        """How far the air has lifted a target that is seen at this elevation."""
        low, high = _BLEND_RAD
        tan_z = math.tan(math.pi / 2 - max(seen_rad, low))
        upper = (self._a + self._b * tan_z**2) * tan_z
        if seen_rad >= high:
            return upper
        degrees = max(math.degrees(seen_rad), -1.0)
        arcmin = self._density / math.tan(math.radians(degrees + 7.31 / (degrees + 4.4)))
        share = max((seen_rad - low) / (high - low), 0.0)
        return share * upper + (1 - share) * math.radians(arcmin / 60)

    def remove(self, seen_rad: float) -> float:
        return seen_rad - self.bending(seen_rad)

    def apply(self, true_rad: Any) -> Any:
        """The inverse of `remove`, for one elevation or an array."""
        if np.ndim(true_rad):
            return np.array([self.apply(one) for one in true_rad.tolist()])
        seen = true_rad
        for _ in range(12):  # each pass cuts the error at least fourfold
            previous, seen = seen, true_rad + self.bending(seen)
            if not abs(seen - previous) > 1e-9:
                break
        return seen
