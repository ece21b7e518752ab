"""The launch files under the real `ros2 launch`, which only a system ROS has."""

import shutil

import pytest
from support import CONFIG
from test_bags import write

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ROS wheels have no `ros2`")


def launch(graph, name, **arguments):
    pairs = (f"{key}:={value}" for key, value in arguments.items())
    return graph.execute("ros2", "launch", "passive_sat_tracker", f"{name}.launch.py", *pairs)


def test_the_demo_ends_by_itself(graph):
    process = launch(graph, "demo", rate=60)
    graph.until(lambda: not process.running)
    assert process.popen.returncode == 0
    assert "RMS error against truth" in process.output
    assert "process has died" not in process.output


@pytest.mark.parametrize("apart", [False, True])
def test_a_set_up_on_one_machine_or_in_parts(graph, apart):
    config = graph.folder / "set up.yaml"
    config.write_text((CONFIG / "paper.yaml").read_text().replace("s2:", "007:"))
    if apart:
        processes = [launch(graph, "fusion", config=config)]
        processes += [launch(graph, "station", config=config, station=n) for n in ("s1", "007")]
    else:
        processes = [launch(graph, "all", config=config, rate=60)]
    graph.until(lambda: len(graph.frames) >= 235)
    for process in processes:
        assert process.interrupt() == 0
        assert "process has finished cleanly" in process.output
        assert "process has died" not in process.output


def test_a_bag_is_replayed(graph):
    process = launch(graph, "replay", bag=write(graph.folder / "bag"), rate=30)
    graph.until(lambda: not process.running)
    assert (process.popen.returncode, len(graph.frames)) == (0, 61)
