"""Recording and replaying through the live graph."""

import os
import resource
import signal
import time

import numpy as np
from support import CONFIG, PAPER, observe, run
from test_bags import OBSERVATIONS, decoded, write

from passive_sat_tracker.formats.bag_reader import read_bags

try:
    from passive_sat_tracker.msg import Track
    from rosgraph_msgs.msg import Clock
except ImportError:
    pass  # the graph fixture skips or fails

SETUP = CONFIG / "paper.yaml"


def test_a_recorded_night_replays_to_the_same_positions_and_no_old_ones(graph):
    observations = observe(PAPER.stations)
    expected = run(observations, PAPER.stations, "orbit", causal=True)[0].position_ecef_m
    recording = graph.start("run", SETUP, "--rate", 60, "--record", "night")
    graph.until(lambda: len(graph.frames) == 241 and graph.health("recorder").get("written"))
    assert recording.interrupt() == 0
    night = graph.folder / "night"
    assert set(read_bags([night]).observations) == set(observations)
    topics = {topic for topic, _ in decoded(night / "night_0.mcap")}
    assert {"/s1/azel", "/recorded/track", "/tf_static"} <= topics
    assert not {"/track", "/tf"} & topics

    clock = graph.listen(Clock, "/clock")
    replay = graph.start("replay", night, "--rate", 1000)
    graph.until(lambda: not replay.running)
    assert replay.popen.returncode == 0
    assert np.array_equal(graph.times_and_positions()[1], np.vstack([expected, expected]))
    assert clock[-1].clock.sec == observations[-1].time_ns // 10**9


def test_each_round_of_a_loop_starts_afresh(graph):
    expected = run(OBSERVATIONS, PAPER.stations, "orbit", causal=True)[0].position_ecef_m
    tracks = graph.listen(Track, "/track")
    graph.start("replay", write(graph.folder / "bag"), "--loop", "--rate", 25)
    graph.until(lambda: len(graph.frames) >= 2 * len(expected))
    positions = graph.times_and_positions()[1][: 2 * len(expected)]
    assert np.array_equal(positions, np.vstack([expected, expected]))
    assert [t.id for t in tracks if t.status == Track.ENDED][:1] == [1]


def test_a_killed_recorder_leaves_all_but_the_last_second(graph):
    outputs, sent_s = graph.outputs(PAPER.stations), []
    recorder = graph.start_node("recorder", folder="night")
    graph.until(lambda: all(output.get_subscription_count() for output in outputs.values()))
    for observation in OBSERVATIONS:
        graph.send(outputs, [observation], PAPER.stations)
        sent_s.append(time.monotonic())
        graph.spin(0.02)
    os.kill(recorder.popen.pid, signal.SIGKILL)
    due = {o for o, at_s in zip(OBSERVATIONS, sent_s, strict=True) if at_s < sent_s[-1] - 1}
    recorder.popen.wait()
    assert set(read_bags([graph.folder / "night"]).observations) >= due
    assert len(decoded(graph.folder / "night" / "night_0.mcap")) >= len(due) > 40


def test_a_disk_that_refuses_is_an_error_and_nothing_stops_or_is_lost(graph):
    outputs = graph.outputs(PAPER.stations)
    process = graph.start("run", SETUP, "--fusion", "--record", "night")
    graph.until(lambda: graph.health("recorder").get("message") == "recording")
    recorder, file = process.children[-1], graph.folder / "night" / "night_0.mcap"
    # A limit on the size of files refuses a write part way, as a full disk does.
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(recorder, resource.RLIMIT_FSIZE, (file.stat().st_size + 3000, unlimited))
    graph.send(outputs, OBSERVATIONS, PAPER.stations)
    graph.until(lambda: "cannot write" in graph.health("recorder")["message"])
    graph.until(lambda: len(graph.frames) == 61)
    assert graph.health("recorder")["level"] == 2
    resource.prlimit(recorder, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    graph.until(lambda: graph.health("recorder")["message"] == "recording")
    assert process.interrupt() == 0
    assert set(read_bags([graph.folder / "night"]).observations) == set(OBSERVATIONS)
