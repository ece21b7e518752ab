"""The publisher node: tf frames under `earth`, Track messages, standard types and markers."""

from __future__ import annotations

import math
import time
from collections import Counter, deque

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage
from transforms3d.quaternions import mat2quat

from passive_sat_tracker import msg
from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.messages import from_station_message
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.graph import names
from passive_sat_tracker.model import NS
from passive_sat_tracker.nodes.base import (
    BACKLOG,
    DISCOVERY_S,
    OK,
    WARN,
    BaseNode,
    drain,
    latched,
    lossless,
)
from passive_sat_tracker.nodes.convert import to_fix, to_odometry
from passive_sat_tracker.nodes.markers import Markers
from passive_sat_tracker.nodes.prediction import Predictions
from passive_sat_tracker.nodes.track_bytes import TrackBytes

_TF_DEPTH = 1000


class PublisherNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("publisher")
        self._tf = self.create_publisher(TFMessage, "/tf", _TF_DEPTH)
        self._tf_static = self.create_publisher(TFMessage, "/tf_static", latched(1))
        self._tracks = self.create_publisher(msg.Track, names.TRACK_TOPIC, latched(BACKLOG))
        self._standard = [
            (self.create_publisher(NavSatFix, names.FIX_TOPIC, 100), to_fix),
            (self.create_publisher(Odometry, names.ODOMETRY_TOPIC, 100), to_odometry),
        ]
        self._markers = Markers(self)
        self._stations: dict[str, TransformStamped] = {}
        self._sites: dict[str, Site] = {}
        self._predictions = Predictions(self, self._sites)
        self._published = 0
        self._dropped: Counter[str] = Counter()
        self._frames = TFMessage(transforms=[_frame("", [0.0] * 3)])
        # /tf keeps nothing for latecomers, so the first frames wait for a listener to be found.
        self._held: deque[TrackBytes] | None = deque(maxlen=_TF_DEPTH)
        self._born_s = time.monotonic()
        self._release_timer = self.every(0.1, self._release)
        qos = lossless(ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(msg.Station, names.STATIONS_TOPIC, self._on_station, qos)
        self._input = self.create_subscription(
            msg.Track, names.FUSED_TOPIC, self._on_tracks, qos, raw=True
        )

    def _release(self, closing: bool = False) -> None:
        age_s = time.monotonic() - self._born_s
        if closing or age_s > DISCOVERY_S or (age_s > 0.5 and self._tf.get_subscription_count()):
            self._release_timer.cancel()
            held, self._held = self._held or (), None
            for track in held:
                self._broadcast(track)

    def _on_station(self, message: msg.Station) -> None:
        try:
            site = Site(from_station_message(message))
        except InputError:
            self._dropped["dropped_bad_station"] += 1
            return
        frame = _frame(names.station_token(site.name), site.position_m.tolist())
        frame.header.stamp = self.get_clock().now().to_msg()
        turn = frame.transform.rotation
        turn.w, turn.x, turn.y, turn.z = mat2quat(site.enu_to_ecef).tolist()
        self._stations[site.name], self._sites[site.name] = frame, site
        self._markers.set_stations({name: s.position_m for name, s in self._sites.items()})
        self._tf_static.publish(TFMessage(transforms=list(self._stations.values())))

    def _on_tracks(self, data: bytes) -> None:
        """Goes on taking batches while they keep coming, for as long as the timers can wait."""
        batch, until_s = [data, *drain(self._input)], time.monotonic() + 0.05
        while batch:
            self._forward(batch)
            if time.monotonic() > until_s:
                return
            self.rest(0.001)
            batch = drain(self._input)

    def _forward(self, batch: list[bytes]) -> None:
        standard = [pair for pair in self._standard if pair[0].get_subscription_count()]
        for data in batch:
            track = TrackBytes(data)
            if not math.isfinite(sum(track.position)):
                self._dropped["dropped_bad_position"] += 1
                continue
            self._tracks.publish(data)
            if track.status == msg.Track.ENDED:
                self._markers.end(track.id)
                self._predictions.end(track.id)
                continue
            if self._held is None:
                self._broadcast(track)
            else:
                self._held.append(track)
            for output, convert in standard:
                output.publish(convert(track.message))
            self._markers.update(track)
            self._predictions.update(track)
            self._published += 1

    def _broadcast(self, track: TrackBytes) -> None:
        frame = self._frames.transforms[0]
        frame.child_frame_id = names.track_frame(track.id)
        stamp, shift = frame.header.stamp, frame.transform.translation
        stamp.sec, stamp.nanosec = divmod(track.time_ns, NS)
        shift.x, shift.y, shift.z = track.position
        self._tf.publish(self._frames)

    def close(self) -> None:
        self._forward(drain(self._input))
        self._release(closing=True)
        for output in (self._tracks, self._tf):
            output.wait_for_all_acked(Duration(seconds=1))

    def health(self) -> list[DiagnosticStatus]:
        values = {"published": self._published, "stations": len(self._stations), **self._dropped}
        if not self.count_publishers(self.resolve_topic_name(names.FUSED_TOPIC)):
            return [self.status(WARN, "no fusion node is running", values)]
        return [self.status(OK, "publishing" if self._published else "waiting for tracks", values)]


def _frame(name: str, position_m: list[float]) -> TransformStamped:
    frame = TransformStamped(child_frame_id=name)
    frame.header.frame_id = names.EARTH
    shift = frame.transform.translation
    shift.x, shift.y, shift.z = position_m
    return frame
