"""The replay node: a night's angles from bags or tables, with /clock."""

from __future__ import annotations

import math
import time
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from passive_sat_tracker import msg
from passive_sat_tracker.errors import InputError
from passive_sat_tracker.formats.inputs import read_inputs
from passive_sat_tracker.formats.setup import check_rate, read_stations
from passive_sat_tracker.graph.names import FUSED_TOPIC, azel_topic
from passive_sat_tracker.locating.engine import in_time_order
from passive_sat_tracker.model import NS
from passive_sat_tracker.nodes.base import BACKLOG, DISCOVERY_S, OK, BaseNode, latched, lossless
from passive_sat_tracker.nodes.convert import LAST_STAMP_NS, AzElMaker, to_stamp
from passive_sat_tracker.sensors.playback import true_time_ns

_TICK_S = 0.01
_BURST = 200
_LONGEST_SILENCE_NS = 3600 * NS  # longer ones, and the way to a wild stamp, are skipped
_QUIET_S = 2.5  # without a result, after which the fusion node has caught up
_REWIND_S = 0.5  # for the other nodes to see /clock go back


class ReplayNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("replay")
        bags: list[str] = self.parameter("bags", [], "The bags or tables to play")
        config = self.parameter("config", "", "A stations file, in place of the recorded sites")
        self._rate = check_rate(self.parameter("rate", 1.0, "1 is real time"), "parameter rate")
        self._loop = self.parameter("loop", False, "Start again at the end, in place of exiting")
        if not bags:
            raise InputError("parameter bags is not set; add --ros-args -p 'bags:=[DIR]'")
        reading = read_inputs([*map(Path, bags)], read_stations(config) if config else {})
        stations = reading.stations
        playable = [
            o
            for o in reading.observations
            if o.station in stations
            and 0 < min(o.time_ns, true_time_ns(o, stations)) <= LAST_STAMP_NS
        ]
        if not playable:
            raise InputError(f"{bags[0]} has no observation with a known station and a usable time")
        self._dropped = len(reading.observations) + len(reading.bad_rows) - len(playable)
        self._observations = in_time_order(playable, stations)
        self._times = [min(true_time_ns(o, stations), LAST_STAMP_NS) for o in self._observations]
        names = sorted({observation.station for observation in playable})
        self._makers = {name: AzElMaker(stations[name]) for name in names}
        self._outputs = {
            name: self.create_publisher(msg.AzEl, azel_topic(name), latched(BACKLOG))
            for name in names
        }
        self._clock_output = self.create_publisher(Clock, "/clock", 10)
        qos = lossless(ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)
        self.create_subscription(msg.Track, FUSED_TOPIC, self._on_result, qos, raw=True)
        self._busy_s, self._plays = -math.inf, 0
        self._rewind(DISCOVERY_S)
        self.every(_TICK_S, self._tick)
        span_s = (self._times[-1] - self._times[0]) / NS
        self.get_logger().info(f"{len(playable)} observations over {span_s:.0f} s")

    def _rewind(self, pause_s: float) -> None:
        self._next, self._now_ns = 0, self._times[0]
        self._ticked_s = time.monotonic() + pause_s

    def _on_result(self, _: bytes) -> None:
        self._busy_s = time.monotonic()

    def _tick(self) -> None:
        now_s = time.monotonic()
        if not self._next and not all(o.get_subscription_count() for o in self._outputs.values()):
            self._ticked_s = max(self._ticked_s, now_s + _REWIND_S)
        if self._next == len(self._times):
            if now_s - self._busy_s > _QUIET_S:
                self._plays += 1
                self.get_logger().info(f"finished: played {self._next} observations")
                self._rewind(_REWIND_S)
                self.exit_status = None if self._loop else 0
            return
        if now_s > self._ticked_s:
            self._now_ns += round((now_s - self._ticked_s) * self._rate * NS)
            self._ticked_s = self._busy_s = now_s
            self._play()
        self._clock_output.publish(Clock(clock=to_stamp(self._now_ns)))

    def _play(self) -> None:
        first, times = self._next, self._times
        if times[first] - self._now_ns > _LONGEST_SILENCE_NS:
            self._now_ns = times[first]
        while self._next < len(times) and times[self._next] <= self._now_ns:
            # A frame is never split, and the clock waits for what cannot be sent in time.
            if self._next - first >= _BURST and times[self._next] > times[self._next - 1]:
                self._now_ns = times[self._next - 1]
                self.close()
                break
            observation = self._observations[self._next]
            self._outputs[observation.station].publish(
                self._makers[observation.station](observation)
            )
            self._next += 1
        self._now_ns = min(self._now_ns, times[-1])

    def close(self) -> None:
        for output in self._outputs.values():
            output.wait_for_all_acked(Duration(seconds=5))

    def health(self) -> list[DiagnosticStatus]:
        values = {"published": self._next, "plays": self._plays, "dropped_bad_row": self._dropped}
        return [self.status(OK, "playing" if self._next else "waiting for a subscriber", values)]
