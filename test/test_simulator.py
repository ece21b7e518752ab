import math
from dataclasses import replace

import numpy as np
import pytest
from support import CONFIG, START, network, observe, read_csv

from passive_sat_tracker import InputError
from passive_sat_tracker.geometry.angles import direction_enu
from passive_sat_tracker.model import ARCSEC, NS, Sampling
from passive_sat_tracker.sensors.playback import Playback


def angles(observations):
    return np.array([[o.azimuth_rad, o.elevation_rad] for o in observations]).T


def seconds(observations):
    return np.array([o.time_ns - START for o in observations]) / NS


@pytest.mark.parametrize(("name", "low", "high"), [("s1", 48, 63), ("s2", 52, 73)])
def test_the_papers_pass_has_its_elevations(name, low, high):
    elevation = np.degrees(angles(observe(network(), {name: Sampling()}))[1])
    assert len(elevation) == 241
    assert (elevation.min(), elevation.max()) == pytest.approx((low, high), abs=1)


def test_noise_and_rounding_have_their_stated_size():
    fast = {"s1": Sampling(rate_hz=50)}
    exact = angles(observe(network(), fast))
    axis = angles(observe(network(axis_sigma_rad=30 * ARCSEC), fast)) - exact
    assert axis.std(axis=1) == pytest.approx([30 * ARCSEC] * 2, rel=0.05)
    sky = direction_enu(*angles(observe(network(sigma_rad=30 * ARCSEC), fast)))
    assert ((sky - direction_enu(*exact)) ** 2).sum(axis=1).mean() / 2 == pytest.approx(
        (30 * ARCSEC) ** 2, rel=0.1
    )
    rounded = np.degrees(angles(observe(network(resolution_rad=math.radians(0.1)), fast)))
    assert rounded == pytest.approx(np.degrees(exact).round(1), abs=1e-9)


def test_rate_phase_jitter_dropouts_and_outages():
    def times(**sampling):
        return seconds(observe(network(), {"s1": Sampling(**sampling)}))

    assert times(rate_hz=0.1, phase_s=3) == pytest.approx(np.arange(3, 120, 10))
    assert (times(rate_hz=10, jitter_s=0.005) - times(rate_hz=10)).std() == pytest.approx(
        0.005, 0.1
    )
    assert len(times(rate_hz=20, dropout=0.25)) == pytest.approx(1800, rel=0.05)
    assert np.diff(times(outages_s=((30, 70),))).max() == 40.5


def test_a_station_depends_on_the_seed_and_not_on_its_company():
    stations = network(sigma_rad=5 * ARCSEC)
    alone = observe(stations, {"s2": Sampling()}, seed=4)
    assert alone == [o for o in observe(stations, seed=4) if o.station == "s2"]
    assert alone != observe(stations, {"s2": Sampling()}, seed=5)


def test_nothing_is_seen_below_the_mask():
    seen = observe(network(min_elevation_rad=math.radians(20)), duration_s=1200)
    assert 20 <= np.degrees(angles(seen)[1]).min() < 20.2


def test_a_decayed_object_is_an_error():
    decaying = (
        "1 27386U 02009A   19323.16610355  .00000004  00000-0  54935-0 0  9992",
        "2 27386  98.1427 336.2896 0001320  95.5480 304.1099 16.17963220928252",
    )
    with pytest.raises(InputError, match="epoch"):
        observe(network(), tle=decaying)


def test_the_command_writes_a_table_or_says_why_not(cli, tmp_path):
    assert cli("simulate", CONFIG / "paper.yaml", "-o", tmp_path / "obs.csv")[0] == 0
    rows = read_csv(tmp_path / "obs.csv")
    assert len(rows) == 482
    assert list(rows[0]) == ["time", "station", "azimuth_deg", "elevation_deg"]
    (tmp_path / "down.yaml").write_text((CONFIG / "paper.yaml").read_text().replace("T14:", "T15:"))
    status, output = cli("simulate", tmp_path / "down.yaml", "-o", tmp_path / "none.csv")
    assert (status, (tmp_path / "none.csv").exists()) == (1, False)
    assert "sees the satellite" in output


def test_playback_keeps_its_pace_and_follows_a_clock_that_shows_the_datas_date():
    stations = {"s1": replace(network()["s1"], clock_offset_s=100)}
    observations = observe(stations)
    paced = Playback(observations, stations, START, rate=10)
    assert [len(paced.due(clock * NS, 1000)) for clock in (7, 8, 8, 99)] == [1, 20, 0, 220]
    followed = Playback(observations, stations, START, rate=10, follow=True)
    assert [len(followed.due(START + s * NS, 1000)) for s in (-5, 1, 2, 0)] == [0, 3, 2, 1]
