"""From pixels to the stars' own coordinates: a frame's WCS, or a plate solver's."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from passive_sat_tracker.model import Array
from passive_sat_tracker.sensors.camera.field import Field

_SOLVER_S = 30
_MOST_STARS = 200


def wcs_of(header: Any) -> Any:
    """None if the header has no solution. ValueError if it has a damaged one."""
    scaled = any(key in header for key in ("CD1_1", "CD1_2", "CDELT1", "PC1_1"))
    if not scaled or not str(header.get("CTYPE1", "")).startswith(("RA-", "DEC-", "GLON", "ELON")):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wcs = WCS(header, naxis=2)
            places(wcs, np.zeros((1, 2)))
    except Exception as error:  # wcslib's errors have no common class
        reason = " ".join(str(error).split())[-120:]
        raise ValueError(f"its WCS cannot be used ({reason}); solve it again") from None
    return wcs


def places(wcs: Any, pixels: Array) -> Array:
    """ICRS unit vectors, distortion included."""
    return wcs.pixel_to_world(*pixels.T).icrs.cartesian.xyz.value.T


def solve(field: Field, options: Sequence[str]) -> Any:
    """By astrometry.net, from the stars that were found. ValueError says what is missing."""
    program = shutil.which("solve-field")
    if program is None:
        raise ValueError(
            "it has no WCS, and solve-field is not installed; install astrometry.net with index "
            "files for this field of view, or have the camera's software solve each frame"
        )
    stars = np.sort(field.sources, order="flux")[::-1][:_MOST_STARS]
    columns = [fits.Column(axis.upper(), "D", array=stars[axis] + 1) for axis in "xy"]
    height, width = field.image.shape
    with tempfile.TemporaryDirectory() as folder:
        fits.BinTableHDU.from_columns(columns).writeto(Path(folder) / "stars.xyls")
        command = [program, str(Path(folder) / "stars.xyls"), "--temp-dir", folder]
        command += ["--width", str(width), "--height", str(height), "--cpulimit", str(_SOLVER_S)]
        command += ["--no-plots", "--no-remove-lines", "--uniformize", "0", "--crpix-center"]
        try:
            subprocess.run([*command, *options], capture_output=True, timeout=4 * _SOLVER_S)
            return wcs_of(fits.getheader(Path(folder) / "stars.wcs"))
        except (OSError, subprocess.TimeoutExpired):
            raise ValueError(
                f"it has no WCS, and solve-field found none from its {len(stars)} stars; check "
                "that astrometry.net has index files for this field of view"
            ) from None
