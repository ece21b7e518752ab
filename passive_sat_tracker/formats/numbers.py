"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re

_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u066b": ".", "°": None, "º": None})
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<group>[.,'’\s])\d{3}(?:(?P=group)\d{3})*(?P<rest>[.,]\d*)?")


def plain_number(text: str) -> str:
    """With a decimal point and no grouping. A lone comma or point is the decimal mark."""
    text = text.translate(_PLAIN).strip()
    if match := _GROUPED.fullmatch(text):
        group, rest = match["group"], match["rest"]
        if group not in ".," or (rest[0] != group if rest else text.count(group) > 1):
            text = text.replace(group, "")
    return text.replace(",", ".")


def parse_number(text: str) -> float:
    """A finite number, or ValueError."""
    try:
        value = float(text)
    except ValueError:
        value = float(plain_number(text))
    if not math.isfinite(value) or "_" in text:
        raise ValueError(text)
    return value
