"""What stations would read while a satellite passes."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from passive_sat_tracker.geometry.aberration import catalog_place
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
    others = [partial(ephemeris, tle) for tle in simulation.others]
    paths = [path or partial(ephemeris, simulation.tle), *others]
    observations = []
    for name, sampling in samplings.items():
        site = Site(stations[name])
        if sampling.equatorial:
            # Stars calibrate the pointing, and are refracted like the target.
            blank = {"refraction": False, "azimuth_bias_rad": 0.0, "elevation_bias_rad": 0.0}
            site = Site(replace(site.station, resolution_rad=0.0, **blank))  # type: ignore[arg-type]
        random = np.random.default_rng([simulation.seed, zlib.crc32(name.encode())])
        time_ns = simulation.start_ns + _sample_times(sampling, simulation.duration_s, random)
        for one in paths:
            azimuth, elevation = site.look(*one(time_ns))
            seen = elevation >= site.station.min_elevation_rad
            angles = _read(site.station, azimuth[seen], elevation[seen], random)
            readings = _spoilt(sampling, time_ns[seen], *angles, random)
            observations += [
                _observation(site, sampling, simulation.target, *reading)
                for reading in zip(*(column.tolist() for column in readings), strict=True)
            ]
    # Within a frame, the order says nothing of which object is which.
    return sorted(observations, key=lambda o: (o.time_ns, o.station, o.ra_rad or o.azimuth_rad))


def _observation(
    site: Site, sampling: Sampling, target: str, time_ns: int, azimuth: float, elevation: float
) -> Observation:
    stamp = time_ns + site.clock_offset_ns
    if not sampling.equatorial:
        return Observation(stamp, site.name, azimuth, elevation, target=target)
    direction = site.enu_to_ecef @ direction_enu(azimuth, elevation)
    ra, dec = catalog_place(
        time_ns, direction, site.position_m if site.station.light_time else None
    )
    return Observation(stamp, site.name, target=target, ra_rad=ra, dec_rad=dec)


def _spoilt(
    sampling: Sampling,
    time_ns: Times,
    azimuth: Array,
    elevation: Array,
    random: np.random.Generator,
) -> tuple[Times, Array, Array]:
    """An outlier replaces a reading, 1′ to 1° off. A false detection is extra, 1′ to 30° off."""
    for share, farthest_deg in ((sampling.outliers, 1), (sampling.false_detections, 30)):
        if not share:
            continue
        extra = farthest_deg > 1
        if extra:
            counts = random.poisson(share / (1 - share), len(time_ns))
            rows = np.repeat(np.arange(len(time_ns)), counts)
        else:
            rows = np.flatnonzero(random.random(len(time_ns)) < share)
        size = np.radians((60 * farthest_deg) ** random.random(len(rows)) / 60)[:, None]
        direction = direction_enu(azimuth[rows], elevation[rows])
        aside = np.cross(direction, random.standard_normal(direction.shape))
        aside /= np.linalg.norm(aside, axis=1, keepdims=True)
        thrown = azimuth_elevation(np.cos(size) * direction + np.sin(size) * aside)
        if extra:
            time_ns = np.append(time_ns, time_ns[rows])
            azimuth, elevation = np.append(azimuth, thrown[0]), np.append(elevation, thrown[1])
        else:
            azimuth[rows], elevation[rows] = thrown
    return time_ns, azimuth, elevation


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
