"""The pip build. It runs the same CMake project as colcon, wherever the ROS wheels exist."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE = Path(__file__).resolve().parent


def ros_prefix() -> Path | None:
    """Where the ROS build tools are. Under build isolation this is not sys.prefix."""
    try:
        files = metadata.files("ros-ament-cmake") or []
    except metadata.PackageNotFoundError:
        return None
    config = next(file for file in files if file.name == "ament_cmakeConfig.cmake")
    return Path(str(config.locate())).resolve().parents[3]


class BuildMessages(build_ext):
    """Generates the rosidl types and hands what CMake installs to the wheel."""

    def run(self) -> None:
        if not shutil.which(os.environ.get("CXX", "c++").split()[0]):
            sys.exit("The ROS messages need a C++ compiler: sudo apt install g++ python3-dev")
        stage = Path(self.build_temp).resolve() / "stage"
        shutil.rmtree(stage, ignore_errors=True)
        self.install_project(SOURCE, stage)
        self.install_project(SOURCE / "cmake" / "tf2_msgs", stage)

        (stage / "py" / "passive_sat_tracker" / "__init__.py").unlink()  # rosidl's empty one
        skipped = shutil.ignore_patterns("*.egg-info", "__pycache__")
        shutil.copytree(stage / "py", self.build_lib, dirs_exist_ok=True, ignore=skipped)
        self.distribution.data_files.extend(
            (str(file.parent.relative_to(stage)), [os.path.relpath(file)])
            for folder in ("lib", "share")
            for file in sorted((stage / folder).rglob("*"))
            if file.is_file()
        )

    def install_project(self, source: Path, stage: Path) -> None:
        prefix = str(ros_prefix())
        env = {**os.environ, "AMENT_PREFIX_PATH": prefix, "CMAKE_PREFIX_PATH": prefix}
        options = [
            "-GNinja",
            "-Wno-dev",
            "--no-warn-unused-cli",
            "-DBUILD_TESTING=OFF",
            "-DFOR_PIP=ON",
            f"-DPython3_EXECUTABLE={sys.executable}",
            f"-DCMAKE_INSTALL_PREFIX={stage}",
            "-DPYTHON_INSTALL_DIR=py",
        ]
        # A kept CMake cache would point into an isolated build environment that is gone.
        with tempfile.TemporaryDirectory() as build:
            subprocess.run(["cmake", "-S", source, "-B", build, *options], check=True, env=env)
            subprocess.run(["cmake", "--build", build, "--target", "install"], check=True, env=env)


def shared(folder: str, pattern: str) -> tuple[str, list[str]]:
    names = sorted(file.name for file in (SOURCE / folder).glob(pattern))
    return f"share/passive_sat_tracker/{folder}", [f"{folder}/{name}" for name in names]


setup(
    # With ROS, CMake installs the message definitions. Bags need them without it too.
    data_files=[shared("config", "*.*"), shared("launch", "*.launch.py")]
    + ([] if ros_prefix() else [shared("msg", "*.msg")]),
    # The extension has no sources: it only makes setuptools call BuildMessages.
    ext_modules=[Extension("passive_sat_tracker.msg", [])] if ros_prefix() else [],
    cmdclass={"build_ext": BuildMessages},
)
