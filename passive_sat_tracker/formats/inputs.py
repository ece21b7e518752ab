"""Observations from any files that hold them. The content tells the format."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.bag_reader import is_bag, read_bags
from passive_sat_tracker.formats.observations import Reading, read_observations
from passive_sat_tracker.model import Station


def read_inputs(
    paths: Sequence[Path],
    stations: Mapping[str, Station],
    *,
    date_order: str | None = None,
    encoding: str | None = None,
    skip_unknown_stations: bool = False,
    progress: Callable[[int], object] | None = None,
) -> Reading:
    """The result's stations are those that the files describe, overridden by `stations`."""
    bags = [path for path in paths if is_bag(path)]
    reading = read_bags(bags, progress) if bags else Reading()
    if bags and not reading.observations and len(bags) == len(paths):
        raise InputError(f"{bags[0]} has no AzEl messages; record the stations' azel topics")
    reading.stations.update(stations)
    if tables := [path for path in paths if path not in bags]:
        if not reading.stations and all(path.exists() for path in tables):
            raise InputError("a table does not say where its stations are; add --stations FILE")
        more = read_observations(
            tables,
            reading.stations,
            date_order=date_order,
            encoding=encoding,
            skip_unknown_stations=skip_unknown_stations,
            progress=progress,
        )
        reading.observations.extend(more.observations)
        reading.bad_rows.extend(more.bad_rows)
    if not reading.stations:
        raise InputError(f"{paths[0]} does not say where its stations are; add --stations FILE")
    return reading
