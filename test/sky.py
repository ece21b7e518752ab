"""Real orbits to simulate from: laser-ranging predictions and the catalog."""

import math
from functools import cache, partial

import numpy as np
from scipy.interpolate import make_interp_spline
from sgp4.api import Satrec, SatrecArray

from passive_sat_tracker.geometry.frames import julian_date, rotate, teme_to_ecef
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.model import NS
from passive_sat_tracker.orbits.elements import ephemeris


def cpf_path(file):
    """ECEF states from an ILRS prediction, which none of our dynamics made; and its start."""
    rows = np.array(
        [line.split()[2:] for line in file.read_text().splitlines() if line.startswith("10 ")],
        float,
    )
    origin_ns = round((rows[0, 0] - 40587) * 86_400) * NS
    spline = make_interp_spline((rows[:, 0] - rows[0, 0]) * 86_400 + rows[:, 1], rows[:, 3:], k=11)

    def path(time_ns):
        seconds = (time_ns - origin_ns) / NS
        return spline(seconds), spline(seconds, 1)

    return path, origin_ns + round(rows[0, 1]) * NS


def positions_of(path):
    return lambda time_ns: path(np.asarray(time_ns))[0]


def lowest_elevation(stations, position_m):
    elevations = (Site(s).look(position_m, np.zeros(3))[1] for s in stations.values())
    return np.min(list(elevations), axis=0)


def highest_ns(path, stations, start_ns, hours=72):
    """When the stations see it best."""
    times = start_ns + np.arange(3600, hours * 3600, 10) * NS
    return int(times[lowest_elevation(stations, path(times)[0]).argmax()])


@cache
def element_sets(file):
    lines = file.read_text().splitlines()
    return [(one, lines[at + 1]) for at, one in enumerate(lines) if one.startswith("1 ")]


def named(data, number):
    """The path of one object of the catalog."""
    sets = element_sets(data / "catalog" / "20191119.tle")
    return partial(ephemeris, next(tle for tle in sets if int(tle[0][2:7]) == number))


@cache
def _low_orbits(file):
    sets = [tle for tle in element_sets(file) if 11 < float(tle[1][52:63]) < 15.6]
    return sets, SatrecArray([Satrec.twoline2rv(*tle) for tle in sets])


def overhead(data, stations, start_ns, duration_s):
    """The low orbits that stay 10° up for every station, and their positions each second."""
    sets, satellites = _low_orbits(data / "catalog" / "20191119.tle")

    def at(satellites, times):
        return rotate(teme_to_ecef(times), satellites.sgp4(*julian_date(times))[1] * 1000)

    ends = np.nan_to_num(at(satellites, start_ns + np.array([0, duration_s]) * NS))
    up = np.flatnonzero(lowest_elevation(stations, ends).min(axis=1) > math.radians(10))
    chosen = [sets[row] for row in up]
    times = start_ns + np.arange(duration_s + 1) * NS
    return chosen, at(SatrecArray([Satrec.twoline2rv(*tle) for tle in chosen]), times)
