"""A Track as it came off the wire.

Making the whole message takes twenty times as long as reading the few fields that /tf needs, and at
high rates most states are never drawn.
"""

from __future__ import annotations

from functools import cached_property
from struct import unpack_from

from rclpy.serialization import deserialize_message

from passive_sat_tracker import msg
from passive_sat_tracker.model import NS

_START = 4  # CDR's header, from whose end every field is aligned to its own size


class TrackBytes:
    def __init__(self, data: bytes) -> None:
        self.data, order = data, "<" if data[1] & 1 else ">"
        seconds, nanoseconds, size = unpack_from(f"{order}iII", data, _START)
        self.time_ns: int = seconds * NS + nanoseconds
        at = _START + 12 + size  # past the header's frame_id
        at += -at % 4
        self.id: int = unpack_from(f"{order}I", data, at)[0]
        at += 4
        for _ in ("child_frame_id", "target", "method"):
            at += -at % 4
            at += 4 + unpack_from(f"{order}I", data, at)[0]
        self.status = data[at]
        at += 1 + -(at + 1 - _START) % 8
        self.position: tuple[float, ...] = unpack_from(f"{order}3d", data, at)

    @cached_property
    def message(self) -> msg.Track:
        return deserialize_message(self.data, msg.Track)
