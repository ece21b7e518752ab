"""Scenes and measures that many tests use."""

import csv
import math
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from passive_sat_tracker import Observation, Settings, Station, locate
from passive_sat_tracker.formats.setup import read_setup
from passive_sat_tracker.formats.times import parse_time
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.model import NS, Sampling
from passive_sat_tracker.orbits.elements import ephemeris
from passive_sat_tracker.sensors.simulator import simulate

REPOSITORY = Path(__file__).resolve().parents[1]
CONFIG = REPOSITORY / "config"
PAPER = read_setup(CONFIG / "paper.yaml")
PASS = PAPER.simulation
START = PASS.start_ns


def require(present, reason):
    """Skips without something that CI must have."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def seeds(count):
    """A few draws for a test. `make accuracy` asks for more."""
    return range(int(os.environ.get("SEEDS", count)))


def station(name, latitude_deg, longitude_deg, height_m=0.0, **more):
    return Station(name, math.radians(latitude_deg), math.radians(longitude_deg), height_m, **more)


def network(count=2, **more):
    """The paper's two stations, and a third to the south."""
    sites = [
        ("s1", 35.7061, 48.3358, 1000),
        ("s2", 35.7161, 54.7458, 200),
        ("s3", 32.65, 51.67, 1570),
    ]
    return {site[0]: station(*site, **more) for site in sites[:count]}


def observe(stations, samplings=None, path=None, base=PASS, **changes):
    samplings = samplings or dict.fromkeys(stations, Sampling())
    return simulate(replace(base, **changes), stations, samplings, path)


def aim(at, position_m, seconds=0.0):
    """A perfect observation of a point."""
    azimuth, elevation = Site(at).look(np.asarray(position_m), np.zeros(3))
    return Observation(START + round(seconds * NS), at.name, float(azimuth), float(elevation))


def run(observations, stations, method="triangulate", causal=False, **settings):
    """The states, and the counts over all stations."""
    result = locate(observations, stations, Settings(method, **settings), causal=causal)
    counts = sum(result.counts.values(), Counter())
    assert counts.total() == len(observations), "every observation is accounted for"
    return result.states, counts


def truth(time_ns):
    return ephemeris(PASS.tle, np.asarray(time_ns))[0]


def errors_m(states, path=truth):
    return np.linalg.norm(states.position_ecef_m - path(states.time_ns), axis=1)


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def nees(states, path=truth):
    """Each position's squared error in units of its covariance. An honest mean is 3."""
    error = states.position_ecef_m - path(states.time_ns)
    scaled = np.linalg.solve(states.covariance[:, :3, :3], error[..., None])[..., 0]
    return (error * scaled).sum(axis=1)


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def times_and_positions(rows):
    times = np.array([parse_time(row["time"]) for row in rows])
    return times, np.array([[float(row[f"{axis}_m"]) for axis in "xyz"] for row in rows])
