"""What rviz2 shows, as plain shapes.

rviz2 draws in float32 and clips at about 100,000 units, so one unit here is 1,000 km.
"""

from __future__ import annotations

import colorsys
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from transforms3d.quaternions import mat2quat

from passive_sat_tracker.geometry.frames import EARTH_RADIUS_M, geodetic_to_ecef
from passive_sat_tracker.model import Array
from passive_sat_tracker.orbits.kepler import period_s
from passive_sat_tracker.orbits.trajectory import Trajectory

UNIT_M = 1e6
Colour = tuple[float, float, float, float]

_POLAR_RADIUS_M = 6_356_752.3
_LONGEST_PREDICTION_S = 6 * 3600.0
_WHITE: Colour = (1.0, 1.0, 1.0, 1.0)


@dataclass(frozen=True, slots=True, eq=False)
class Shape:
    """`size` is a sphere's diameters, a line's width or a text's height. `turn` is w, x, y, z."""

    part: str
    number: int
    kind: Literal["sphere", "strip", "lines", "text"]
    colour: Colour
    size: Sequence[float]
    centre: Array = field(default_factory=lambda: np.zeros(3))
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    turn: Sequence[float] = (1.0, 0.0, 0.0, 0.0)
    text: str = ""


def earth_shapes() -> list[Shape]:
    """The globe, and a graticule every 15° with the equator and the prime meridian marked."""
    # rviz2's sphere has flat faces, which would hide lines drawn at its true radius.
    size = [1.996 * radius / UNIT_M for radius in (EARTH_RADIUS_M, EARTH_RADIUS_M, _POLAR_RADIUS_M)]
    shapes = [Shape("earth", 0, "sphere", (0.05, 0.12, 0.25, 1.0), size)]

    def segments(places: list[tuple[int, int]]) -> Array:
        line = [geodetic_to_ecef(math.radians(a), math.radians(b), 7000.0) for a, b in places]
        return np.repeat(np.array(line) / UNIT_M, 2, axis=0)[1:-1]

    parallels = {a: segments([(a, b) for b in range(0, 361, 5)]) for a in range(-75, 76, 15)}
    meridians = {b: segments([(a, b) for a in range(-90, 91, 5)]) for b in range(0, 360, 15)}
    main = np.vstack([parallels.pop(0), meridians.pop(0)])
    rest = np.vstack([*parallels.values(), *meridians.values()])
    shapes.append(Shape("graticule", 0, "lines", (0.35, 0.5, 0.7, 1.0), [0.006], points=rest))
    shapes.append(Shape("graticule", 1, "lines", (0.7, 0.8, 0.9, 1.0), [0.012], points=main))
    return shapes


def station_shapes(sites_m: Mapping[str, Array]) -> list[Shape]:
    shapes = []
    for number, (name, position_m) in enumerate(sites_m.items()):
        at = position_m / UNIT_M
        shapes.append(Shape("stations", number, "sphere", (1.0, 0.8, 0.2, 1.0), [0.06] * 3, at))
        shapes.append(Shape("station_names", number, "text", _WHITE, [0.1], at * 1.02, text=name))
    return shapes


def track_shapes(
    number: int,
    label: str,
    time_ns: int,
    state: Array,
    covariance: Array,
    trail_m: Sequence[Sequence[float]],
    observers_m: Sequence[Array],
    magnification: float,
    in_orbit: bool,
) -> list[Shape]:
    """The ellipsoid is three standard deviations, times `magnification`."""
    red, green, blue = colorsys.hsv_to_rgb(number * 0.381966 % 1, 0.6, 1.0)
    solid, faint = (red, green, blue, 1.0), (red, green, blue, 0.35)
    at = state[:3] / UNIT_M
    scale = max(float(np.linalg.norm(at)) / 7, 1.0)  # a high orbit is looked at from further away
    shapes = [
        Shape("satellites", number, "sphere", solid, [0.05 * scale] * 3, at),
        Shape("labels", number, "text", solid, [0.1 * scale], at * 1.02, text=label),
    ]
    if trail_m:
        trail = np.vstack([trail_m, state[:3]]) / UNIT_M
        shapes.append(Shape("trails", number, "strip", solid, [0.012 * scale], points=trail))
    if observers_m:
        ends = np.array([end for site in observers_m for end in (site / UNIT_M, at)])
        shapes.append(Shape("lines_of_sight", number, "lines", faint, [0.005 * scale], points=ends))
    if in_orbit and np.isfinite(state).all():
        ahead_s = min(period_s(state) / 6, _LONGEST_PREDICTION_S)
        path = Trajectory(time_ns, state, ahead_s).at(np.linspace(0, ahead_s, 30))[:, :3] / UNIT_M
        shapes.append(Shape("predictions", number, "strip", faint, [0.008 * scale], points=path))
    if np.isfinite(covariance).all():
        variances, axes = np.linalg.eigh(covariance)
        axes[:, 0] *= np.sign(np.linalg.det(axes))
        size = np.clip(6 * np.sqrt(np.abs(variances)) * magnification / UNIT_M, 1e-6, 2 * scale)
        turn = mat2quat(axes).tolist()
        shapes.append(Shape("uncertainty", number, "sphere", faint, size.tolist(), at, turn=turn))
    return shapes
