"""The live graph at 1,000 observations a second: losses, latency and memory.

This process stands in for two stations' drivers, and listens to /track.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = "17"

import numpy as np
import rclpy
import scenes
from passive_sat_tracker.msg import AzEl, Track

from passive_sat_tracker.formats.messages import from_stamp
from passive_sat_tracker.nodes.base import drain, latched
from passive_sat_tracker.nodes.convert import AzElMaker


def nodes_of(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return [Path("/proc") / child for child in children]


def usage(nodes):
    """Megabytes resident, and seconds of processor time, of each node."""
    fields = [(node / "stat").read_text().rsplit(") ", 1)[1].split() for node in nodes]
    return np.array([[int(f[21]) * 4096e-6, (int(f[11]) + int(f[12])) / 100] for f in fields])


def measure(process, observations, rate_hz):
    rclpy.init()
    node = rclpy.create_node("benchmark")
    outputs = {
        n: node.create_publisher(AzEl, f"/{n}/azel", latched(10_000)) for n in scenes.STATIONS
    }
    makers = {name: AzElMaker(station) for name, station in scenes.STATIONS.items()}
    tracks = node.create_subscription(Track, "/track", lambda _: None, 10_000)
    while not all(output.get_subscription_count() for output in outputs.values()):
        time.sleep(0.1)
    time.sleep(5)
    sent, latencies, marks, start = {}, [], [], time.monotonic()
    while (now := time.monotonic()) < start + len(observations) / rate_hz + 2:
        due = observations[len(sent) + len(latencies) : int((now - start) * rate_hz)]
        for observation in due:
            outputs[observation.station].publish(makers[observation.station](observation))
            sent[observation.time_ns] = now
        for track in drain(tracks):
            latencies.append(time.monotonic() - sent.pop(from_stamp(track.header.stamp)))
        if (now - start) * rate_hz >= len(observations) * (1 + len(marks)) / 2:
            marks.append(usage(nodes_of(process)))
        time.sleep(0.0005)
    rclpy.shutdown()
    return np.array(latencies) * 1000, marks[0], marks[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=float, default=1000)
    options = parser.parse_args()
    observations = scenes.one_pass(options.rate / 2, options.seconds)
    with tempfile.TemporaryDirectory() as folder:
        scenes.write_stations(config := Path(folder) / "stations.yaml")
        command = [sys.executable, "-m", "passive_sat_tracker", "run", config, "--fusion"]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        try:
            latencies, middle, end = measure(process, observations, options.rate)
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()
    print(f"{len(observations)} observations, {len(observations) - len(latencies)} lost")
    median, high = np.percentile(latencies, [50, 99])
    share = (latencies <= 20).sum() / len(observations)
    print(f"latency: median {median:.1f} ms, 99% {high:.1f} ms; {share:.2%} within 20 ms")
    for name, before, after in zip(("fusion", "publisher"), middle, end, strict=True):
        load = (after[1] - before[1]) / (options.seconds / 2)
        memory = f"{before[0]:.0f} MB half way, {after[0]:.0f} MB at the end"
        print(f"{name}: {memory}, {load:.0%} of a core")


if __name__ == "__main__":
    main()
