"""Angles and unit vectors. Each function takes single values or arrays of them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from passive_sat_tracker.model import Array


def wrap_azimuth(angle_rad: Any) -> Any:
    """Into [0, 2π). The second remainder catches a tiny negative angle that rounds to 2π."""
    return angle_rad % math.tau % math.tau


def wrap_difference(angle_rad: Any) -> Any:
    """Into [-π, π)."""
    return wrap_azimuth(angle_rad + math.pi) - math.pi


def direction_enu(azimuth_rad: Any, elevation_rad: Any) -> Array:
    """The east-north-up unit vector of an azimuth and an elevation."""
    level = np.cos(elevation_rad)
    east, north = level * np.sin(azimuth_rad), level * np.cos(azimuth_rad)
    return np.stack([east, north, np.sin(elevation_rad)], axis=-1)


def azimuth_elevation(enu: Array) -> tuple[Any, Any]:
    """The angles of east-north-up vectors of any length."""
    east, north, up = enu[..., 0], enu[..., 1], enu[..., 2]
    return wrap_azimuth(np.arctan2(east, north)), np.arctan2(up, np.hypot(east, north))


def length(vector: Array) -> float:
    """The length of one vector; several times quicker than numpy.linalg.norm."""
    return math.sqrt(vector @ vector)
