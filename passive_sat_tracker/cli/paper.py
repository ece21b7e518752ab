"""The `paper` command."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from passive_sat_tracker.cli.common import Commands, add_command, between, progress
from passive_sat_tracker.errors import InputError
from passive_sat_tracker.model import Array


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "paper", "recompute the published tables and figures", _run)
    parser.add_argument(
        "-o", "--output", type=Path, default="paper", help="the figures' folder (default: paper)"
    )
    parser.add_argument(
        "--seeds", type=between(1, 100_000, int), default=100, help="draws a row (default: 100)"
    )


def _cells(values: Array) -> str:
    return f"{values[0]:6.2f} /{values[1]:6.2f} /{values[2]:6.3f}"


def _run(options: argparse.Namespace) -> int:
    from passive_sat_tracker.experiments import paper  # imports matplotlib, which is slow

    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {options.output}: {error.strerror}; use -o") from None
    pictures = paper.draw(options.output)
    tables = {
        "Table 1: rounded angles": paper.ROUNDING_ROWS,
        'Table 2: noise added, its "variance" read as 2σ': paper.NOISE_ROWS,
        'Table 2 again, its "variance" read as σ': paper.FULL_NOISE_ROWS,
    }
    rows = [row for table in tables.values() for row in table]
    with progress("simulating", len(rows) * options.seeds, "passes") as advance:
        measured = paper.measure(rows, options.seeds, advance)

    print(
        f"RMS error over {options.seeds} seeds: right ascension (″) / declination (″) / height (km)"
    )
    headings = ("published baseline", "our triangulate", "published method", "our paper")
    for title, table in tables.items():
        print(f"\n{title}\n{'':11}" + "".join(f"{heading:>25}" for heading in headings))
        for row in table:
            cells = (
                v for m in ("triangulate", "paper") for v in (row.published(m), measured[row][m])
            )
            print(f"{row.label:11}" + "".join(f"{_cells(values):>25}" for values in cells))

    for title, noise_rows in (("2σ", paper.NOISE_ROWS), ("σ", paper.FULL_NOISE_ROWS)):
        print(f'\nOurs over published, with "variance" as {title}:')
        for method in ("triangulate", "paper"):
            both = (*paper.ROUNDING_ROWS, *noise_rows)
            ratios = np.array([measured[row][method][:3] / row.published(method) for row in both])
            print(
                f"  {method:12} mean {ratios.mean():.2f}, "
                f"cells from {ratios.min():.2f} to {ratios.max():.2f}"
            )
    print("\nFigures: " + ", ".join(map(str, pictures)))
    return 0
