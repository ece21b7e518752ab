import math
from dataclasses import replace

import numpy as np
import pytest
from support import PASS, START, aim, errors_m, nees, network, observe, rms, run, station, truth

from passive_sat_tracker import Observation
from passive_sat_tracker.geometry.frames import ecef_to_geodetic, geodetic_to_ecef
from passive_sat_tracker.model import ARCSEC, METHODS, NS, Sampling
from passive_sat_tracker.orbits.elements import ephemeris

UNEVEN = {"s1": Sampling(4, 0, 0.01, 0.1), "s2": Sampling(1, 0.37), "s3": Sampling(2, 0.11)}


def test_exact_angles_give_the_exact_path_through_every_effect():
    stations = network(3, refraction=True, sigma_rad=0.001 * ARCSEC)
    stations["s2"] = replace(stations["s2"], clock_offset_s=-0.3, azimuth_bias_rad=0.01)
    stations["s3"] = replace(stations["s3"], light_time=False, elevation_bias_rad=-0.002)
    states, _ = run(observe(stations), stations)
    assert len(states) == 241
    assert errors_m(states).max() < 0.1
    assert np.abs(states.velocity_ecef_m_s - ephemeris(PASS.tle, states.time_ns)[1]).max() < 5


@pytest.mark.parametrize(
    "effect", [{"refraction": True}, {"clock_offset_s": 0.04}, {"azimuth_bias_rad": 1e-3}]
)
def test_each_effect_matters_if_left_out(effect):
    states, _ = run(observe(network(**effect)), network())
    assert rms(errors_m(states)) > 100


@pytest.mark.parametrize(
    "noise", [{"sigma_rad": 5 * ARCSEC}, {"axis_sigma_rad": 30 * ARCSEC}, {"resolution_rad": 1e-3}]
)
def test_the_covariance_is_honest(noise):
    stations = network(3, **noise)
    states, _ = run(observe(stations, UNEVEN), stations)
    assert 2.5 < nees(states).mean() < 3.6


@pytest.mark.parametrize("stated", [0, 2 * ARCSEC])
def test_noise_that_is_unstated_or_understated_is_taken_from_the_misses(stated):
    states, counts = run(observe(network(sigma_rad=40 * ARCSEC)), network(sigma_rad=stated))
    assert 2 < nees(states)[10:].mean() < 4.5
    assert states.warnings[-1] == ("stations_disagree" if stated else "noise_estimated",)
    assert counts["used"] > 470


@pytest.mark.parametrize("period_s", [5, 15, 40])
def test_the_covariance_covers_interpolation_across_long_gaps(period_s):
    stations = network(sigma_rad=ARCSEC)
    samplings = {"s1": Sampling(1), "s2": Sampling(1 / period_s, 0.4)}
    observations = observe(stations, samplings, start_ns=START - 200 * NS, duration_s=500)
    states, _ = run(observations, stations, max_gap_s=60)
    assert len(states) > 400
    assert nees(states).mean() < 4.5


def test_a_poor_third_station_does_no_harm():
    stations = network(3, sigma_rad=2 * ARCSEC)
    stations["s3"] = replace(stations["s3"], sigma_rad=300 * ARCSEC)
    observations = observe(stations)
    pair = [o for o in observations if o.station != "s3"]
    errors = [rms(errors_m(run(each, stations)[0])) for each in (observations, pair)]
    assert errors[0] < 1.02 * errors[1]


def test_miss_distance_and_convergence_of_a_known_figure():
    stations = {
        name: station(name, 0, east, light_time=False) for name, east in (("a", -1), ("b", 1))
    }
    x, y, _ = geodetic_to_ecef(0, math.radians(1), 0)
    observations = [aim(stations["a"], [x + y, 0, 20]), aim(stations["b"], [x + y, 0, -20])]
    [state], _ = run(observations, stations)
    assert state.position_ecef_m == pytest.approx([x + y, 0, 0], abs=0.1)
    assert state.miss_distance_m == pytest.approx(40, abs=0.01)
    assert math.degrees(state.convergence_rad) == pytest.approx(90, abs=0.001)
    assert state.ranges_m["a"] == pytest.approx(y * math.sqrt(2), abs=0.1)
    assert np.isnan(state.velocity_ecef_m_s).all()


def test_a_lone_fix_bears_the_time_at_which_the_light_left():
    stations = network(sigma_rad=0.001 * ARCSEC)
    states, _ = run(observe(stations, duration_s=0), stations)
    assert 0.002 < (START - states.time_ns[0]) / NS < 0.004
    assert errors_m(states)[0] < 3


def degenerate(reason):
    stations, target = network(sigma_rad=10 * ARCSEC), truth([START])[0]
    aims = [target, target]
    if reason == "same_site":
        stations["s2"] = replace(stations["s1"], name="s2")
    elif reason == "parallel":
        aims = [target * 1e4, target * 1e4]
    elif reason == "behind_station":
        under = geodetic_to_ecef(math.radians(35.7), math.radians(51), -500_000)
        sites = (geodetic_to_ecef(s.latitude_rad, s.longitude_rad, 0) for s in stations.values())
        aims = [2 * site - under for site in sites]
    elif reason == "below_ground":
        aims = [target * 0.85, target * 0.85]
    elif reason == "lines_miss":
        aims = [target, truth([START + 30 * NS])[0]]
    pairs = list(zip(stations.values(), aims, strict=True))
    return stations, [aim(at, point, second) for second in range(5) for at, point in pairs]


@pytest.mark.parametrize("method", ["triangulate", "paper"])
@pytest.mark.parametrize(
    "reason", ["same_site", "parallel", "behind_station", "below_ground", "lines_miss"]
)
def test_bad_geometry_gives_no_position_and_a_counted_reason(reason, method):
    stations, observations = degenerate(reason)
    states, counts = run(observations, stations, method)
    assert (len(states), counts) == (0, {reason: 10})


def test_a_baseline_too_short_for_the_noise_is_parallel():
    stations = {n: station(n, 35.7, east, sigma_rad=1e-3) for n, east in (("a", 51), ("b", 51.01))}
    states, counts = run(observe(stations), stations)
    assert (len(states), set(counts)) == (0, {"parallel"})


@pytest.mark.parametrize("method", METHODS)
def test_north_and_the_zenith_are_ordinary(method):
    latitude, longitude, _ = np.degrees(ecef_to_geodetic(truth([START + 60 * NS])[0]))
    stations = {
        "under": station("under", latitude, longitude, axis_sigma_rad=5 * ARCSEC),
        "south": station("south", latitude - 5, longitude, axis_sigma_rad=5 * ARCSEC),
    }
    observations = observe(stations, {"under": Sampling(2), "south": Sampling(2, 0.2)})
    assert math.degrees(max(o.elevation_rad for o in observations)) > 89.99
    azimuths = [o.azimuth_rad for o in observations if o.station == "south"]
    assert np.abs(np.diff(azimuths)).max() > 6
    states, counts = run(observations, stations, method)
    assert counts["used"] >= 479
    assert errors_m(states).max() < 300


@pytest.mark.parametrize("method", ["triangulate", "paper"])
@pytest.mark.parametrize("count", [2, 3])
def test_a_wild_sample_is_dropped(count, method):
    stations = network(count, sigma_rad=5 * ARCSEC)
    observations = observe(stations)
    observations[120] = replace(observations[120], azimuth_rad=observations[120].azimuth_rad + 0.01)
    states, counts = run(observations, stations, method)
    assert errors_m(states).max() < 300
    assert counts.total() - counts["used"] == (2 if count == 2 else 1)


@pytest.mark.parametrize("method", ["triangulate", "paper"])
def test_a_switch_to_another_object_starts_another_track(method):
    def path(time_ns):
        return ephemeris(PASS.tle, np.where(time_ns < START + 60 * NS, time_ns, time_ns - 50 * NS))

    stations = network(sigma_rad=5 * ARCSEC)
    states, _ = run(observe(stations, path=path), stations, method)
    assert states.track.tolist() == [1] * 120 + [2] * 121
    assert errors_m(states, lambda time_ns: path(time_ns)[0]).max() < 300


@pytest.mark.parametrize("method", METHODS)
def test_labels_keep_targets_apart(method):
    stations = network(sigma_rad=5 * ARCSEC)
    follower = observe(stations, path=lambda t: ephemeris(PASS.tle, t - 3 * NS), target="b")
    states, _ = run(observe(stations, target="a") + follower, stations, method)
    assert len(states) == 482
    assert len(set(zip(states.track, states.target, strict=True))) == 2
    assert errors_m(states.take(states.target == "a")).max() < 300


@pytest.mark.parametrize("method", METHODS)
def test_bad_observations_are_counted_and_change_nothing(method):
    stations = network(sigma_rad=5 * ARCSEC)
    good, when = observe(stations, duration_s=20), START + 7
    bad = [
        Observation(when, "s1", math.nan, 1),
        Observation(when, "s1", 1, 1.6),
        Observation(when, "s1", 1, 1, sigma_rad=math.inf),
        Observation(0, "s1", 1, 1),
        Observation(when, "s9", 1, 1),
        good[9],
    ]
    states, counts = run(good + bad, stations, method)
    assert counts == {
        "used": 82,
        "bad_angles": 3,
        "bad_time": 1,
        "unknown_station": 1,
        "duplicate": 1,
    }
    assert np.array_equal(states.position_ecef_m, run(good, stations, method)[0].position_ecef_m)
