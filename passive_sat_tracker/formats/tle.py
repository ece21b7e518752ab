"""Two-line element sets."""

from __future__ import annotations

import re

from sgp4.io import compute_checksum

_SHAPES = (
    re.compile(r"1 .{5}. .{8} [\d ]{5}\.[\d ]{8} [-+ 0]\.[\d ]{8} .{8} .{8} . .{4}\d?"),
    re.compile(
        r"2 .{5}( [\d ]{3}\.[\d ]{4}){2} [\d ]{7}( [\d ]{3}\.[\d ]{4}){2} [\d ]{2}\..{13}\d?"
    ),
)


def parse_tles(text: str) -> list[tuple[str, str]]:
    """One element set or several, as `parse_tle` takes them."""
    blocks = re.findall(r"(?s).*?^\s*2\s[^\n]{40,}|.+", text.strip(), re.MULTILINE)
    return [parse_tle(block) for block in blocks]


def parse_tle(text: str) -> tuple[str, str]:
    """The two lines of one element set, which may have a name above it. ValueError if damaged."""
    lines = [line.strip() for line in text.replace("\u00a0", " ").splitlines() if line.strip()]
    if len(lines) not in (2, 3):
        raise ValueError(f"has {len(lines)} lines; give its two lines, under `tle: |`")
    first, second = lines[-2:]
    for number, (line, shape) in enumerate(zip((first, second), _SHAPES, strict=True), 1):
        if not line.isascii() or not shape.fullmatch(line):
            raise ValueError(
                f"has a line {number} whose columns are off; paste it with every space"
            )
        if line[68:] not in ("", str(compute_checksum(line))):
            raise ValueError(f"has a wrong checksum on line {number}; paste it again")
    if first[2:7] != second[2:7]:
        raise ValueError("has lines of two different objects; paste it again")
    return first, second
