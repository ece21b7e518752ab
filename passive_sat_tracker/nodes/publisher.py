"""The publisher node: tf frames under `earth`, and Track messages."""

from __future__ import annotations

import math
from collections import Counter

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from tf2_msgs.msg import TFMessage
from transforms3d.quaternions import mat2quat

from passive_sat_tracker import msg
from passive_sat_tracker.errors import InputError
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.graph.names import (
    EARTH,
    FUSED_TOPIC,
    STATIONS_TOPIC,
    TRACK_TOPIC,
    station_token,
    track_frame,
)
from passive_sat_tracker.nodes.base import OK, WARN, BaseNode, latched, lossless
from passive_sat_tracker.nodes.convert import from_station_message

# /tf keeps nothing for latecomers, so listeners get this long to be discovered before any backlog.
_DISCOVERY_S = 0.5
_TRACK_DEPTH = 1000


class PublisherNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("publisher")
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._tf_static = self.create_publisher(TFMessage, "/tf_static", latched(1))
        self._tracks = self.create_publisher(msg.Track, TRACK_TOPIC, latched(_TRACK_DEPTH))
        self._stations: dict[str, TransformStamped] = {}
        self._published = 0
        self._dropped: Counter[str] = Counter()
        self._start = self.every(_DISCOVERY_S, self._subscribe)

    def _subscribe(self) -> None:
        self._start.cancel()
        qos = lossless(ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(msg.Station, STATIONS_TOPIC, self._on_station, qos)
        self.create_subscription(msg.Track, FUSED_TOPIC, self._on_track, qos)

    def _on_station(self, message: msg.Station) -> None:
        try:
            site = Site(from_station_message(message))
        except InputError:
            self._dropped["dropped_bad_station"] += 1
            return
        frame = _frame(station_token(site.name), site.position_m.tolist())
        frame.header.stamp = self.get_clock().now().to_msg()
        turn = frame.transform.rotation
        turn.w, turn.x, turn.y, turn.z = mat2quat(site.enu_to_ecef).tolist()
        self._stations[site.name] = frame
        self._tf_static.publish(TFMessage(transforms=list(self._stations.values())))

    def _on_track(self, track: msg.Track) -> None:
        position = [track.position.x, track.position.y, track.position.z]
        if not all(map(math.isfinite, position)):
            self._dropped["dropped_bad_position"] += 1
            return
        frame = _frame(track_frame(track.id), position)
        frame.header.stamp = track.header.stamp
        self._tracks.publish(track)
        self._tf.publish(TFMessage(transforms=[frame]))
        self._published += 1

    def health(self) -> list[DiagnosticStatus]:
        values = {"published": self._published, "stations": len(self._stations), **self._dropped}
        if not self.count_publishers(self.resolve_topic_name(FUSED_TOPIC)):
            return [self.status(WARN, "no fusion node is running", values)]
        return [self.status(OK, "publishing" if self._published else "waiting for tracks", values)]


def _frame(name: str, position_m: list[float]) -> TransformStamped:
    frame = TransformStamped(child_frame_id=name)
    frame.header.frame_id = EARTH
    shift = frame.transform.translation
    shift.x, shift.y, shift.z = position_m
    return frame
