"""Runs a plan's nodes as processes, without ROS' launch system."""

from __future__ import annotations

import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from passive_sat_tracker.graph.plan import NodeSpec, Plan

BAD_INPUT = 2  # the exit status of a node that refuses its parameters or files
MAX_RESTARTS = 3
# A node that finds this variable ends when its parent is no longer the process that it names.
PARENT_VARIABLE = "PASSIVE_SAT_TRACKER_PARENT"
_STOP_TIMEOUT_S = 10.0

_log = logging.getLogger(__name__)


class StopSignal:
    """Notes Ctrl-C, SIGTERM and a closed terminal, so that a loop can end in its own time."""

    def __init__(self) -> None:
        self.received = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._note)

    def _note(self, *_: object) -> None:
        self.received = True


class _Child:
    def __init__(self, spec: NodeSpec, folder: Path, environment: dict[str, str]) -> None:
        self.spec = spec
        self.restarts = 0
        # JSON is YAML in which text is always quoted, so no value can change its type.
        parameters = folder / f"{spec.name}.yaml"
        content = {"/**": {"ros__parameters": dict(spec.parameters)}}
        parameters.write_text(json.dumps(content, ensure_ascii=False), encoding="utf-8")
        self._command = [sys.executable, "-m", "passive_sat_tracker", "node", spec.executable]
        self._command += ["--ros-args", "-r", f"__node:={spec.name}"]
        self._command += ["--params-file", str(parameters)]
        self._environment = {**os.environ, **environment, PARENT_VARIABLE: str(os.getpid())}
        self.start()

    def start(self) -> None:
        # In a session of its own, a node does not get the terminal's Ctrl-C out of turn.
        self.process = subprocess.Popen(
            self._command, env=self._environment, stdin=subprocess.DEVNULL, start_new_session=True
        )

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            _log.warning(f"{self.spec.name} did not stop, and was killed")
            self.process.kill()
            self.process.wait()


def supervise(plan: Plan) -> int:
    """Runs until a stop signal or until the graph ends, and returns an exit status.

    A node that dies is started again. Nodes are stopped in the order of the data, so each can hand
    on what it still holds.
    """
    stop = StopSignal()
    children: list[_Child] = []
    with tempfile.TemporaryDirectory() as folder:
        try:
            children.extend(_Child(spec, Path(folder), plan.environment) for spec in plan.nodes)
            while not stop.received:
                time.sleep(0.05)
                for child in children:
                    if not stop.received and (status := _tend(child)) is not None:
                        return status
            return 0
        finally:
            for child in children:
                child.stop()


def _tend(child: _Child) -> int | None:
    """The graph's exit status, if this node has ended it."""
    status = child.process.poll()
    if status is None:
        return None
    if child.spec.ends_graph or status == BAD_INPUT:
        return status if status >= 0 else 1
    if child.restarts == MAX_RESTARTS:
        _log.error(f"{child.spec.name} keeps ending (status {status}); see its messages above")
        return 1
    _log.warning(f"{child.spec.name} ended (status {status}); starting it again")
    child.restarts += 1
    child.start()
    return None
