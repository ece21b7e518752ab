"""What the fusion node says of itself and of each station."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

from passive_sat_tracker.graph.names import azel_topic
from passive_sat_tracker.locating.ledger import REASONS, USED, Ledger
from passive_sat_tracker.model import ARCSEC
from passive_sat_tracker.nodes.base import OK, WARN

Health = tuple[bytes, str, dict[str, object]]
_FEW_OUTLIERS = 0.3  # up to this share of a second's observations, they are no cause for a warning


@dataclass(slots=True)
class Link:
    """What has come from one station."""

    received: int = 0
    lost: int = 0
    sequence: int = 0
    heard_s: float = -math.inf
    site: object = None
    reported: Counter[str] = field(default_factory=Counter)


def outcomes(counts: Counter[str]) -> dict[str, object]:
    dropped = {f"dropped_{reason}": counts[reason] for reason in REASONS if counts[reason]}
    return {USED: counts[USED], **dropped}


def station_health(name: str, link: Link, ledger: Ledger, sending: bool) -> Health:
    own = ledger.by_station.get(name, Counter()).copy()
    new, link.reported = own - link.reported, own
    if new["outlier"] <= max(_FEW_OUTLIERS * new[USED], 1):
        del new["outlier"]
    worst = next((reason for reason, _ in new.most_common() if reason != USED), None)
    if complaint := ledger.complaints.get(name):
        level, message = WARN, f"{complaint.code}: {complaint.text}"
    elif worst:
        level, message = WARN, f"{worst}: {REASONS[worst]}"
    elif sending:
        level, message = OK, "sending"
    else:
        level, message = WARN, "silent" if link.received else f"no {azel_topic(name)} yet"
    values = {"received": link.received, "lost_in_transit": link.lost, **outcomes(own)}
    if name in ledger.noise_rad:
        values["sigma_arcsec"] = f"{ledger.noise_rad[name] / ARCSEC:.3g}"
    return level, message, values


def overall(locating: bool, sending: list[str]) -> tuple[bytes, str]:
    if locating:
        return OK, "locating"
    if not sending:
        return OK, "waiting for observations"
    if len(sending) == 1:
        return WARN, f"only {sending[0]} is sending; a position needs two stations"
    return WARN, "no position yet; check the clocks, slop and the drop counts"
