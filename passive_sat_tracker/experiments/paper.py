"""The paper's experiment, done again: ENVISAT over two stations at six levels of noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from passive_sat_tracker.experiments.scoring import Errors, score
from passive_sat_tracker.formats.setup import Setup, read_setup, shipped_setup
from passive_sat_tracker.geometry.frames import ra_dec_distance
from passive_sat_tracker.locating.batch import locate
from passive_sat_tracker.model import ARCSEC, METHODS, NS, Array, Settings, Station, TrackTable
from passive_sat_tracker.orbits.elements import ephemeris
from passive_sat_tracker.reports import figures
from passive_sat_tracker.sensors.simulator import simulate

Triple = tuple[float, float, float]
# For each of our columns: the method, whether it is causal, and the field of `Row` to compare with.
COLUMNS = {
    "triangulate": ("triangulate", False, "baseline"),
    "paper": ("paper", False, "method"),
    "orbit, causal": ("orbit", True, "best_live"),
    "orbit": ("orbit", False, "best_whole"),
}
PUBLISHED = ("triangulate", "paper")


@dataclass(frozen=True, slots=True)
class Row:
    """One row of the published tables: RMS right ascension (″), declination (″), height (km).

    The paper calls `noise_arcsec` a variance. `reading` is the standard deviation on each axis that
    we take it to mean, as a share of the figure. The last two triples are not the paper's. They are
    the statistical limit: a least-squares orbit (two-body and J2) that knows the noise, through the
    angles so far and through the whole pass, over 300 draws.
    """

    resolution_deg: float
    noise_arcsec: float
    baseline: Triple
    method: Triple
    best_live: Triple
    best_whole: Triple
    reading: float = 0.5

    @property
    def label(self) -> str:
        noise = f", {self.noise_arcsec:g}″" if self.noise_arcsec else ""
        return f"{self.resolution_deg:g}°{noise}"

    def yardstick(self, column: str) -> Array:
        return np.array(getattr(self, COLUMNS[column][2]))


ROUNDING_ROWS = (
    Row(
        0.01, 0, (0.94, 0.60, 0.08), (0.57, 0.54, 0.05), (0.22, 0.23, 0.020), (0.065, 0.045, 0.007)
    ),
    Row(0.1, 0, (9.94, 6.01, 0.77), (3.80, 2.42, 0.30), (1.9, 2.3, 0.18), (0.62, 0.51, 0.046)),
    Row(1, 0, (106.77, 57.14, 8.10), (58.2, 16.41, 4.03), (18, 17, 1.9), (5.2, 3.1, 0.55)),
)
NOISE_ROWS = (
    Row(0.1, 200, (12.07, 8.42, 0.99), (5.02, 3.19, 0.37), (2.8, 3.2, 0.27), (0.93, 0.73, 0.077)),
    Row(0.1, 300, (18.55, 11.62, 1.50), (7.48, 5.09, 0.57), (3.5, 4.0, 0.36), (1.17, 0.94, 0.10)),
    Row(0.1, 400, (23.64, 13.48, 1.76), (9.02, 7.06, 0.79), (4.3, 4.9, 0.45), (1.41, 1.09, 0.13)),
)
FULL_NOISE_ROWS = tuple(replace(row, reading=1.0) for row in NOISE_ROWS)


@cache
def _setup() -> Setup:
    return read_setup(shipped_setup("paper.yaml"))


def stations_for(row: Row, seed: int) -> dict[str, Station]:
    """The paper's stations with a row's noise.

    Rounding has no randomness of its own, so each seed shifts the grid, as a known zero point.
    """
    step, random = math.radians(row.resolution_deg), np.random.default_rng(seed)
    return {
        name: replace(
            station,
            resolution_rad=step,
            axis_sigma_rad=row.noise_arcsec * row.reading * ARCSEC,
            azimuth_bias_rad=step * random.uniform(-0.5, 0.5),
            elevation_bias_rad=step * random.uniform(-0.5, 0.5),
        )
        for name, station in _setup().stations.items()
    }


def _errors(states: TrackTable) -> Errors:
    truth, _ = ephemeris(_setup().require_simulation().tle, states.time_ns)
    return score(states.time_ns, states.position_ecef_m, truth)


def position_error_m(triple: Array) -> float:
    """The RMS position error that errors in right ascension, declination and height amount to."""
    simulation = _setup().require_simulation()
    time_ns = simulation.start_ns + np.linspace(0, simulation.duration_s * NS, 50).astype(np.int64)
    _, dec, distance_m = ra_dec_distance(time_ns, ephemeris(simulation.tle, time_ns)[0])
    sky = (triple[0] * np.cos(dec)) ** 2 + triple[1] ** 2
    return math.sqrt((sky * (distance_m * ARCSEC) ** 2).mean() + (1000 * triple[2]) ** 2)


def trial(row: Row, seed: int, columns: Sequence[str]) -> Array:
    """`Errors.rms` of one draw, for each of the columns."""
    setup, stations = _setup(), stations_for(row, seed)
    observations = simulate(
        replace(setup.require_simulation(), seed=seed), stations, setup.samplings
    )
    results = (
        locate(observations, stations, Settings(method), causal=causal)
        for method, causal, _ in map(COLUMNS.__getitem__, columns)
    )
    return np.array([_errors(result.states).rms() for result in results])


def measure(
    rows: Sequence[Row],
    columns: Sequence[str],
    seeds: int,
    progress: Callable[[int], object] | None = None,
) -> dict[Row, dict[str, Array]]:
    """For each row and column, the root mean square of `trial` over the seeds."""
    measured = {}
    pool = ProcessPoolExecutor()
    try:
        for row in rows:
            squares = []
            for rms in pool.map(trial, [row] * seeds, range(seeds), [columns] * seeds):
                squares.append(rms**2)
                if progress:
                    progress(1)
            measured[row] = dict(zip(columns, np.sqrt(np.mean(squares, axis=0)), strict=True))
    finally:
        pool.shutdown(cancel_futures=True)
    return measured


def draw(folder: Path) -> list[Path]:
    """The paper's figures, for its pass at 0.1° rounding."""
    setup = _setup()
    simulation = setup.require_simulation()
    observations = simulate(simulation, setup.stations, setup.samplings)
    states = {m: locate(observations, setup.stations, Settings(m)).states for m in METHODS[::-1]}
    errors = {method: _errors(table) for method, table in states.items()}
    time_ns, position = states["paper"].time_ns, states["paper"].position_ecef_m

    names = ("ground_track", "azimuth_elevation", "distance_error", "ra_dec_error")
    paths = [folder / f"{name}.png" for name in names]
    truth, _ = ephemeris(simulation.tle, time_ns)
    figures.draw_ground_track(paths[0], setup.stations, position, truth)
    figures.draw_angles(paths[1], observations)
    distances = {
        "geocentric distance (km)": {m: table.distance_m / 1000 for m, table in states.items()},
        "distance error (km)": {m: e.distance_km for m, e in errors.items()},
    }
    figures.draw_errors(paths[2], time_ns, distances)
    angles = {
        "right ascension error (″)": {m: e.ra_arcsec for m, e in errors.items()},
        "declination error (″)": {m: e.dec_arcsec for m, e in errors.items()},
    }
    figures.draw_errors(paths[3], time_ns, angles)
    return paths
