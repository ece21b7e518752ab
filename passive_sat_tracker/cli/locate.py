"""The `locate` command."""

from __future__ import annotations

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from passive_sat_tracker.cli.common import (
    Commands,
    add_command,
    between,
    progress,
    say,
    uncollected,
)
from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.inputs import read_inputs
from passive_sat_tracker.formats.observations import Reading
from passive_sat_tracker.formats.output import check_outputs
from passive_sat_tracker.formats.setup import read_setup
from passive_sat_tracker.formats.stations import NUMBERS, write_corrected
from passive_sat_tracker.formats.summary import write_summary
from passive_sat_tracker.formats.times import DATE_ORDERS, format_time
from passive_sat_tracker.formats.tracks import write_tracks
from passive_sat_tracker.locating.batch import check_estimate, locate
from passive_sat_tracker.locating.ledger import REASONS, USED, WARNINGS
from passive_sat_tracker.locating.result import Result
from passive_sat_tracker.locating.summary import summarise
from passive_sat_tracker.model import METHODS, NS, SETTINGS_LIMITS, Settings

_BAD_ROWS_SHOWN = 50


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "locate", "turn observations into tracks", _run)
    add = parser.add_argument
    add("inputs", type=Path, nargs="+", metavar="INPUT", help="tables or bags")
    add("--stations", type=Path, metavar="FILE", help="a stations or set-up file; bags need none")
    add("-o", "--output", type=Path, default="-", help="the track table (default: standard output)")
    add("--method", choices=METHODS, help=f"default: the set-up's, or {Settings().method}")
    add("--causal", action="store_true", help="give what the fusion node would have published")
    add(
        "--max-gap",
        type=between(*SETTINGS_LIMITS["max_gap_s"]),
        metavar="SECONDS",
        help="the longest gap in one station's samples to interpolate across "
        f"(default: the set-up's slop, or {Settings().max_gap_s:g})",
    )
    add(
        "--estimate",
        type=lambda text: [word.strip().lower() for word in text.split(",")],
        default=[],
        metavar="clock,pointing",
        help="find these offsets of the stations from the observations",
    )
    add("--write-stations", type=Path, metavar="FILE", help="a stations file with what was found")
    add("--summary", type=Path, metavar="FILE.json", help="the stations, the orbits and the counts")
    add("--report", type=Path, metavar="FILE.html", help="the night as one page")
    add("--date-order", choices=DATE_ORDERS, help="how to read a date such as 03/04/2025")
    add("--encoding", help="of the tables, if it is not found correctly")
    add("--skip-unknown-stations", action="store_true", help="leave out stations that FILE lacks")


def _run(options: argparse.Namespace) -> int:
    if options.write_stations and not options.estimate:
        raise InputError("--write-stations has nothing to write; add --estimate clock,pointing")
    check_outputs(
        [options.output, options.summary, options.report, options.write_stations],
        [*options.inputs, *filter(None, [options.stations])],
    )
    setup = read_setup(options.stations) if options.stations else None
    settings = setup.settings if setup else Settings()
    settings = replace(settings, method=options.method or settings.method)
    if options.max_gap is not None:
        settings = replace(settings, max_gap_s=options.max_gap)
    check_estimate(options.estimate, settings)

    with progress("reading", None, "lines") as advance, uncollected():
        reading = read_inputs(
            options.inputs,
            setup.stations if setup else {},
            date_order=options.date_order,
            encoding=options.encoding,
            skip_unknown_stations=options.skip_unknown_stations,
            progress=advance,
        )
    for row in reading.bad_rows[:_BAD_ROWS_SHOWN]:
        say(f"warning: {row}")
    if len(reading.bad_rows) > _BAD_ROWS_SHOWN:
        say(f"warning: and {len(reading.bad_rows) - _BAD_ROWS_SHOWN} more bad rows")
    with progress("locating", len(reading.observations), "observations") as advance:
        result = locate(
            reading.observations,
            reading.stations,
            settings,
            causal=options.causal,
            estimate=options.estimate,
            progress=advance,
        )
    _account(reading, result)
    _tell(result)
    if options.summary or options.report:
        _describe(options, reading, result, settings)
    states = result.states
    if not len(states):
        say(f"error: nothing was located, and no track written: {_why(reading, result, settings)}")
        return 1
    with progress("writing", len(states), "rows") as advance:
        write_tracks(options.output, states, advance)
    if options.write_stations:
        write_corrected(
            options.stations, options.write_stations, result.calibrated(reading.stations)
        )
    tracks = len(np.unique(states.track))
    sigma_m = np.median(np.sqrt(states.covariance[:, :3, :3].trace(axis1=1, axis2=2)))
    say(
        f"Located {len(states)} positions in {tracks} track{'s' * (tracks > 1)} by the "
        f"{settings.method} method, with a median uncertainty of {sigma_m:,.1f} m."
    )
    for code, count in Counter(code for codes in states.warnings for code in codes).items():
        say(f"  {count} marked {code}: {WARNINGS[code]}")
    return 0


def _describe(
    options: argparse.Namespace, reading: Reading, result: Result, settings: Settings
) -> None:
    summary = summarise(result, reading.stations, settings.method, len(reading.bad_rows))
    if options.summary:
        write_summary(options.summary, summary)
    if options.report:
        from passive_sat_tracker.reports.night import write_report  # imports matplotlib

        write_report(
            options.report,
            summary,
            result.states,
            result.residuals,
            reading.observations,
            reading.stations,
            REASONS | WARNINGS,
            reading.bad_rows,
        )


def _account(reading: Reading, result: Result) -> None:
    totals = sum(result.counts.values(), Counter())
    bad = len(reading.bad_rows)
    say(f"Read {len(reading.observations) + bad} rows: {totals.pop(USED, 0)} used, {bad} bad.")
    for reason, count in totals.most_common():
        each = ", ".join(
            f"{name} {own[reason]}" for name, own in result.counts.items() if own[reason]
        )
        say(f"  {count} {reason} ({each}): {REASONS[reason]}")


def _tell(result: Result) -> None:
    for notice in result.notices[:_BAD_ROWS_SHOWN]:
        say(f"{format_time(notice.time_ns)} {notice}")
    if len(result.notices) > _BAD_ROWS_SHOWN:
        say(f"and {len(result.notices) - _BAD_ROWS_SHOWN} more notices, which --summary lists")
    for name, offsets in result.offsets.items():
        for key, (field, unit) in NUMBERS.items():
            if offset := offsets.get(field):
                doubt = "; not determined: this geometry cannot separate it from the rest"
                say(
                    f"{name}: {key} {offset.value / unit:+.5f} ± {offset.sigma / unit:.5f}"
                    + doubt * (not offset.determined)
                )


def _why(reading: Reading, result: Result, settings: Settings) -> str:
    if not reading.observations:
        return "every row is bad" if reading.bad_rows else "there are no rows under the header"
    if len(result.counts) < 2:
        return f"only {next(iter(result.counts))} has observations; a position needs two stations"
    totals = sum(result.counts.values(), Counter())
    unpaired = totals.pop("no_partner", 0)
    totals.pop("duplicate", 0)
    if totals["not_in_orbit"]:
        return REASONS["not_in_orbit"]
    if totals or not unpaired:
        return REASONS[totals.most_common(1)[0][0] if totals else "duplicate"]
    times: dict[str, list[int]] = {}
    for observation in reading.observations:
        times.setdefault(observation.station, []).append(observation.time_ns)
    spans = sorted((min(own), max(own)) for own in times.values())
    apart_s = (
        min(later[0] - max(s[1] for s in spans[:i]) for i, later in enumerate(spans) if i) / NS
    )
    if apart_s > 0:
        return f"the stations' times are {apart_s:g} s or more apart; check clocks and time zones"
    periods = sorted(np.median(np.diff(sorted(own))) / NS for own in times.values() if len(own) > 1)
    if settings.method != "orbit" and periods and periods[-1] > settings.max_gap_s:
        return (
            f"samples are about {periods[-1]:.4g} s apart, and gaps over {settings.max_gap_s:g} s "
            f"are not interpolated; try --max-gap {np.ceil(1.3 * periods[-1]):g}"
        )
    return REASONS["no_partner"]
