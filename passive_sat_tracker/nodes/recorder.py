"""The recorder node: the stations' angles, and the results, into a bag."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from passive_sat_tracker import msg
from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.bag_types import typestore
from passive_sat_tracker.formats.messages import AZEL_TYPE
from passive_sat_tracker.graph.names import RECORDED, STATIONS_TOPIC, TRACK_TOPIC
from passive_sat_tracker.nodes.base import ERROR, OK, WARN, BaseNode, drain, lossless
from passive_sat_tracker.nodes.inputs import SensorInputs

_FLUSH_S = 0.4
_KEPT, _FLEETING = DurabilityPolicy.TRANSIENT_LOCAL, DurabilityPolicy.VOLATILE
# Each result's topic, type and durability, and its name in the bag. Under the prefix, an old result
# cannot mix with new ones, whoever plays the bag.
_RESULTS = [
    (TRACK_TOPIC, msg.Track, _KEPT, f"{RECORDED}/track"),
    (STATIONS_TOPIC, msg.Station, _KEPT, f"{RECORDED}/stations"),
    ("/tf", TFMessage, _FLEETING, f"{RECORDED}/tf"),
    ("/tf_static", TFMessage, _KEPT, "/tf_static"),
]


class RecorderNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        folder = self.parameter(
            "folder", "", "The bag; if it exists, a number is added to its name"
        )
        if not folder:
            raise InputError("parameter folder is not set; add --ros-args -p folder:=DIR")
        topics: list[str] = self.parameter(
            "topics", [], "The sensor topics; with none, every AzEl topic"
        )
        results = self.parameter("results", True, "Also record the tracks, tf and stations")
        typestore()
        from passive_sat_tracker.formats.bag_writer import BagWriter  # needs the bag libraries

        self._wanted, self._bag, self._problem = folder, BagWriter(Path(folder)), ""
        self._inputs = SensorInputs(self, topics, self._on_angles, raw=True)
        self._others = []
        health = ("/diagnostics", DiagnosticArray, _FLEETING, f"{RECORDED}/diagnostics")
        for topic, kind, durability, name in [*_RESULTS * results, health]:
            kind_name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
            record = partial(self._record, name, kind_name)
            qos = lossless(ReliabilityPolicy.RELIABLE, durability)
            self._others.append(
                (self.create_subscription(kind, topic, record, qos, raw=True), record)
            )
        self._flush()
        self.every(_FLUSH_S, self._flush)

    def _record(self, topic: str, kind: str, data: bytes) -> None:
        time_ns = self.get_clock().now().nanoseconds
        self._bag.add(topic, kind, data, time_ns, latched=topic == "/tf_static")

    def _on_angles(self, topic: str, data: bytes) -> None:
        self._record(topic, AZEL_TYPE, data)
        self._take_all()
        self.rest()

    def _take_all(self) -> None:
        for topic, data in self._inputs.drain():
            self._record(topic, AZEL_TYPE, data)
        for subscription, record in self._others:
            for data in drain(subscription):
                record(data)

    def _flush(self) -> None:
        named = self._bag.folder
        try:
            self._bag.flush()
            self._problem = ""
        except (OSError, InputError) as error:
            cause = (
                f"cannot write {self._wanted}: {error.strerror}"
                if isinstance(error, OSError)
                else error
            )
            self._problem = f"{cause}; messages wait in memory until there is room"
            self.get_logger().error(self._problem, throttle_duration_sec=60.0)
        if self._bag.folder and not named:
            taken = self._bag.folder != Path(self._wanted).resolve()
            because = f", because {self._wanted} exists" * taken
            self.get_logger().info(f"recording to {self._bag.folder}{because}")

    def close(self) -> None:
        self._take_all()
        self._flush()
        self._bag.close()
        if lost := self._bag.pending + self._bag.lost:
            self.get_logger().error(f"{lost} messages could not be recorded")

    def health(self) -> list[DiagnosticStatus]:
        bag = self._bag
        values = {
            "bag": bag.folder,
            "written": bag.written,
            "waiting": bag.pending,
            "lost": bag.lost,
        }
        if self._problem:
            return [self.status(ERROR, self._problem, values)]
        if bag.lost:
            return [self.status(WARN, "recording again; the bag has a gap", values)]
        return [self.status(OK, "recording", values)]
