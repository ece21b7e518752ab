"""Eutelsat W3B in its transfer orbit, judged by ranges that the estimators never see."""

import numpy as np
import yaml
from support import read_csv, times_and_positions

from passive_sat_tracker.formats.times import parse_time
from passive_sat_tracker.model import NS

OPTIONS = ("--method", "triangulate", "--max-gap", 330)


def range_errors_km(rows, ranges, max_gap_s=330):
    """At each measured range that lies between two near rows."""
    times, errors = np.array([parse_time(row["time"]) for row in rows]), []
    for measured in read_csv(ranges):
        when = parse_time(measured["time"])
        after = np.searchsorted(times, when)
        if 0 < after < len(times) and times[after] - times[after - 1] <= max_gap_s * NS:
            ours = [float(row[f"range_{measured['station']}_m"]) for row in rows]
            errors.append(abs(np.interp(when, times, ours) - float(measured["range_m"])) / 1000)
    return errors


def triangulate(cli, folder, output):
    stations = ("--stations", folder / "stations_calibrated.yaml")
    assert cli("locate", folder / "observations.csv", *stations, *OPTIONS, "-o", output)[0] == 0
    return read_csv(output)


def test_w3b_by_triangulation(cli, data, tmp_path):
    rows = triangulate(cli, data / "w3b", tmp_path / "track.csv")
    errors = range_errors_km(rows, data / "w3b" / "ranges.csv")
    print(
        f"{len(rows)} positions; median error {np.median(errors):.1f} km over {len(errors)} ranges"
    )
    assert len(errors) >= 60
    assert np.median(errors) < 60


def test_w3b_through_the_live_graph_gives_the_same_positions(cli, data, graph, tmp_path):
    times, positions = times_and_positions(triangulate(cli, data / "w3b", tmp_path / "track.csv"))
    setup = yaml.safe_load((data / "w3b" / "stations_calibrated.yaml").read_text())
    for station in setup["stations"].values():
        station["driver"] = {"type": "file", "path": str(data / "w3b" / "observations.csv")}
    setup |= {"fusion": {"method": "triangulate", "slop": 330}, "rate": 10_000}
    (tmp_path / "w3b.yaml").write_text(yaml.safe_dump(setup))
    process = graph.start("run", tmp_path / "w3b.yaml")
    graph.until(lambda: len(graph.frames) >= len(times))
    assert process.interrupt() == 0
    live_times, live_positions = graph.times_and_positions()
    assert np.abs(live_times - times).max() <= 500
    assert np.abs(live_positions - positions).max() < 0.001
