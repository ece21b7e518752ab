"""Inertial states, and osculating Keplerian elements."""

from __future__ import annotations

import math
from dataclasses import dataclass

import erfa
import numpy as np

from passive_sat_tracker.geometry.angles import length, wrap_azimuth
from passive_sat_tracker.geometry.frames import (
    EARTH_GM_M3_S2,
    SPIN,
    gcrs_to_ecef,
    rotate,
    spin_vector,
)
from passive_sat_tracker.model import Array, Times


@dataclass(frozen=True, slots=True)
class Elements:
    """An unbound orbit has a negative semi-major axis. An undefined angle is zero."""

    semi_major_axis_m: float
    eccentricity: float
    inclination_rad: float
    node_rad: float
    perigee_rad: float
    true_anomaly_rad: float


def ecef_to_gcrs_state(time_ns: int, state: Array) -> Array:
    rotation = gcrs_to_ecef(np.array(time_ns))
    velocity = state[3:] + np.cross(spin_vector(time_ns), state[:3])
    return np.concatenate([state[:3] @ rotation, velocity @ rotation])


def ecef_to_eme2000(time_ns: Times, states: Array, covariances: Array) -> tuple[Array, Array]:
    turn = erfa.bp00(erfa.DJ00, 0.0)[0] @ gcrs_to_ecef(time_ns).swapaxes(1, 2)
    spin = np.cross(np.eye(3), spin_vector(int(time_ns[0])))
    mapping = np.block([[turn, np.zeros_like(turn)], [turn @ spin, turn]])
    return rotate(mapping, states), mapping @ covariances @ mapping.swapaxes(1, 2)


def osculating(state: Array) -> Elements:
    """The elements of an inertial state, in that state's frame."""
    position, velocity = state[:3], state[3:]
    radius, momentum = length(position), np.cross(position, velocity)
    pole = momentum / (length(momentum) or 1.0)
    towards_perigee = np.cross(velocity, momentum) / EARTH_GM_M3_S2 - position / radius
    tilt = math.hypot(pole[0], pole[1])
    node_rad = math.atan2(pole[0], -pole[1]) if tilt > 1e-12 else 0.0
    node = np.array([math.cos(node_rad), math.sin(node_rad), 0.0])
    ahead = np.cross(pole, node)
    perigee_rad = math.atan2(towards_perigee @ ahead, towards_perigee @ node)
    return Elements(
        1 / (2 / radius - float(velocity @ velocity) / EARTH_GM_M3_S2),
        length(towards_perigee),
        math.atan2(tilt, pole[2]),
        wrap_azimuth(node_rad),
        wrap_azimuth(perigee_rad),
        wrap_azimuth(math.atan2(position @ ahead, position @ node) - perigee_rad),
    )


def size_and_perigee(states_ecef: Array) -> tuple[Array, Array]:
    """For each ECEF state, one over the semi-major axis, and the radius of perigee."""
    position = states_ecef[..., :3]
    velocity = states_ecef[..., 3:] + position @ SPIN.T
    square, speed_square = (position * position).sum(axis=-1), (velocity * velocity).sum(axis=-1)
    inverse_axis = 2 / np.sqrt(square) - speed_square / EARTH_GM_M3_S2
    latus = (square * speed_square - (position * velocity).sum(axis=-1) ** 2) / EARTH_GM_M3_S2
    return inverse_axis, latus / (1 + np.sqrt(np.maximum(1 - latus * inverse_axis, 0.0)))


def period_s(state_ecef: Array) -> float:
    """Infinite for an unbound orbit."""
    inverse_axis = float(size_and_perigee(state_ecef)[0])
    return math.tau / math.sqrt(EARTH_GM_M3_S2 * inverse_axis**3) if inverse_axis > 0 else math.inf
