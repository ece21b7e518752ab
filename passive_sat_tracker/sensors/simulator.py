"""What stations would read while a satellite passes."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from passive_sat_tracker.geometry.angles import azimuth_elevation, direction_enu, wrap_azimuth
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.model import NS, Array, Observation, Sampling, Simulation, Station, Times
from passive_sat_tracker.orbits.elements import ephemeris

Path = Callable[[Times], tuple[Array, Array]]


def simulate(
    simulation: Simulation,
    stations: Mapping[str, Station],
    samplings: Mapping[str, Sampling],
    path: Path | None = None,
) -> list[Observation]:
    """The readings of each station in `samplings`, in time order.

    Every term of a station (noise, rounding, refraction, light time, biases, clock offset) is put
    into them. A station's random numbers depend only on the seed and its name, so it gives the same
    readings alone as in company. `path` gives ECEF states in place of the element set.
    """
    path = path or partial(ephemeris, simulation.tle)
    observations = []
    for name, sampling in samplings.items():
        site = Site(stations[name])
        random = np.random.default_rng([simulation.seed, zlib.crc32(name.encode())])
        time_ns = simulation.start_ns + _sample_times(sampling, simulation.duration_s, random)
        azimuth, elevation = site.look(*path(time_ns))
        visible = elevation >= site.station.min_elevation_rad
        azimuth, elevation = _read(site.station, azimuth[visible], elevation[visible], random)
        stamps = time_ns[visible] + site.clock_offset_ns
        observations += [
            Observation(stamp, name, az, el, target=simulation.target)
            for stamp, az, el in zip(
                stamps.tolist(), azimuth.tolist(), elevation.tolist(), strict=True
            )
        ]
    return sorted(observations, key=lambda observation: observation.time_ns)


def _sample_times(sampling: Sampling, duration_s: float, random: np.random.Generator) -> Times:
    """Nanoseconds from the start. Jitter moves the instant of a sample; its stamp stays true."""
    count = max(0, math.floor((duration_s - sampling.phase_s) * sampling.rate_hz + 1e-9) + 1)
    seconds = sampling.phase_s + np.arange(count) / sampling.rate_hz
    seconds += sampling.jitter_s * random.standard_normal(count)
    kept = random.random(count) >= sampling.dropout
    for start, end in sampling.outages_s:
        kept &= (seconds < start) | (seconds >= end)
    return np.unique(np.round(seconds[kept] * 1e6).astype(np.int64)) * (NS // 1_000_000)


def _read(
    station: Station, azimuth: Array, elevation: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """True angles as the instrument reports them."""
    direction = direction_enu(azimuth, elevation)
    azimuth, elevation = azimuth_elevation(
        direction + station.sigma_rad * random.standard_normal(direction.shape)
    )
    noise = station.axis_sigma_rad * random.standard_normal((2, len(azimuth)))
    azimuth = azimuth + station.azimuth_bias_rad + noise[0]
    elevation = elevation + station.elevation_bias_rad + noise[1]
    # Noise can carry a reading over the zenith, where a mount turns round. A bias does not: turned
    # round, it would change sign.
    over = elevation > math.pi / 2
    azimuth = np.where(over, azimuth + math.pi, azimuth)
    elevation = np.where(over, math.pi + 2 * station.elevation_bias_rad - elevation, elevation)
    if step := station.resolution_rad:
        azimuth = np.round(wrap_azimuth(azimuth) / step) * step
        elevation = np.round(elevation / step) * step
    return wrap_azimuth(azimuth), np.minimum(elevation, math.pi / 2)
