"""What every node shares: parameters, diagnostics, and a main loop that ends quietly."""

from __future__ import annotations

import gc
import os
import time
import traceback
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from passive_sat_tracker.errors import InputError, suggestion
from passive_sat_tracker.graph.supervisor import PARENT_VARIABLE, StopSignal

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
BACKLOG = 10_000  # messages that a publisher keeps for a subscriber that is late or slow
# A listener that was there first is discovered at its next announcement, which comes every 3 s.
DISCOVERY_S = 3.6

T = TypeVar("T", bool, int, float, str, list[str])
_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text, in quotes if it looks like a number",
    list: "a list of names",
}


def latched(depth: int) -> QoSProfile:
    """Reliable, and a subscriber that comes late still gets the last `depth` messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def lossless(reliability: ReliabilityPolicy, durability: DurabilityPolicy) -> QoSProfile:
    """For a subscriber: when its queue is full, a reliable publisher has to wait."""
    return QoSProfile(
        history=HistoryPolicy.KEEP_ALL, reliability=reliability, durability=durability
    )


def drain(subscription: Any, most: int = 5000) -> list[Any]:
    """The messages that are waiting. The executor takes longer to hand over each one than we take
    to use it, so at high rates one callback fetches the rest itself."""
    messages: list[Any] = []
    with subscription.handle:
        while len(messages) < most:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                break
            messages.append(taken[0])
    return messages


class BaseNode(Node):
    """Setting `exit_status` ends the process."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.exit_status: int | None = None
        self.internal_errors = 0
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.every(1.0, self.publish_diagnostics)

    def every(self, period_s: float, callback: Callable[[], None]) -> Any:
        """A timer in real time, which keeps going when /clock does not."""
        return self.create_timer(period_s, callback, clock=self._steady)

    def rest(self, seconds: float = 0.02) -> None:
        """Lets messages gather, since a batch costs less than its messages one by one."""
        time.sleep(seconds)

    def parameter(self, name: str, default: T, description: str) -> T:
        """Declares a read-only parameter. A whole number is fine where a float is wanted."""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        value: Any = self.declare_parameter(name, default, descriptor).value
        wanted = type(default)
        if wanted is float and type(value) is int:
            value = float(value)
        if type(value) is not wanted or (
            isinstance(value, list) and not all(isinstance(item, str) for item in value)
        ):
            raise InputError(f"parameter {name} is {value!r}; it must be {_TYPE_NAMES[wanted]}")
        return value

    def warn_of_unknown_parameters(self) -> None:
        """rclpy passes over a misspelt parameter in silence."""
        for name in self._parameter_overrides:
            if not self.has_parameter(name):
                hint = suggestion(name, self.get_parameters_by_prefix(""))
                self.get_logger().warning(f"unknown parameter {name!r} is ignored; {hint}")

    def status(
        self, level: bytes, message: str, values: Mapping[str, object], station: str = ""
    ) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=level,
            name=f"{self.get_name()}: {station}" if station else self.get_name(),
            message=message,
            hardware_id=station or "none",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    def health(self) -> list[DiagnosticStatus]:
        """The node's own status first, then any of its stations'."""
        raise NotImplementedError

    def close(self) -> None:
        """Hands on whatever the node still holds."""

    def publish_diagnostics(self) -> None:
        array = DiagnosticArray(status=self.health())
        array.header.stamp = self.get_clock().now().to_msg()
        if self.internal_errors:
            own = array.status[0]
            own.level, own.message = ERROR, f"{own.message}; see the log for internal errors"
            own.values.append(KeyValue(key="internal_errors", value=str(self.internal_errors)))
        self._diagnostics.publish(array)


def spin(make_node: Callable[[], BaseNode], ros_arguments: list[str], stop: StopSignal) -> int:
    """Runs a node until it is done or told to stop. An error in a callback does not end it."""
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    parent = os.environ.get(PARENT_VARIABLE)
    try:
        rclpy.init(args=["node", *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:
        raise InputError(f"ROS refused its arguments: {error}") from None
    try:
        node = make_node()
        node.warn_of_unknown_parameters()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # or each full collection would walk every imported module
        while node.exit_status is None and not stop.received:
            if parent and int(parent) != os.getppid():
                break
            try:
                executor.spin_once(timeout_sec=0.1)
            except ExternalShutdownException:
                return 0
            except InputError:
                raise
            except Exception:
                node.internal_errors += 1
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=10.0)
        node.close()
        node.publish_diagnostics()
        node.destroy_node()
        return node.exit_status or 0
    finally:
        rclpy.try_shutdown()
