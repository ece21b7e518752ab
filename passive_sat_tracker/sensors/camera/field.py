"""A frame with its background taken out, and the sources in it. Pixels count from zero."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sep

from passive_sat_tracker.model import Array

_KERNEL = np.outer(*[np.exp(-0.5 * (np.arange(-2, 3) / 1.3) ** 2)] * 2)
_THRESHOLD = 2.3  # standard deviations of the smoothed frame
_USUAL_BLUR = 1.3
_FEW = 5


@dataclass(frozen=True, slots=True)
class Detection:
    """A streak's two ends, or a point's place twice. With a `problem` it is not to be used."""

    ends: Array
    sigma_px: float
    strength: float
    problem: str = ""

    @property
    def middle(self) -> Array:
        return self.ends.mean(axis=0)

    @property
    def length_px(self) -> float:
        return math.dist(*self.ends)


class Field:
    """`image` is in units of the local noise. `sources` is sep's table, and `labels` its map.

    `blur_px` is the stars' standard deviation, across their trails if they have any. `trail` is the
    vector from one end of a star's trail to the other, or None.
    """

    def __init__(self, pixels: Array) -> None:
        image = np.array(pixels, np.float32, order="C")
        if (blank := ~np.isfinite(image)).any():
            image[blank] = 0.0 if blank.all() else np.median(image[~blank])
        sep.Background(image).subfrom(image)
        background = sep.Background(image)  # the first took any gradient for noise
        # A rendered or clipped frame may have no noise at all.
        least = max(0.3 * background.globalrms, 1e-5 * float(image.max()), 1e-12)
        image /= np.maximum(background.rms(), least)
        _remove_hot_pixels(image)
        self.image = image
        sep.set_extract_pixstack(max(sep.get_extract_pixstack(), image.size // 2))
        self.sources, self.labels = sep.extract(
            image,
            _THRESHOLD * math.sqrt((_KERNEL**2).sum()) / _KERNEL.sum(),
            minarea=12,
            filter_kernel=_KERNEL,
            filter_type="conv",
            deblend_nthresh=1,
            deblend_cont=1.0,
            clean=False,
            segmentation_map=True,
        )
        self.trail: Array | None = None
        self.blur_px, self.blur_known = _USUAL_BLUR, False
        self._study_stars()

    def _study_stars(self) -> None:
        sources = self.sources
        # A cosmic ray loses most of its peak to the smoothing.
        stars = sources[(sources["cpeak"] > 3) & (sources["cpeak"] > 0.2 * sources["peak"])]
        stars = stars[stars["flag"] & sep.OBJ_TRUNC == 0]
        long = stars[stars["a"] > 2.2 * stars["b"]]
        if len(long) >= _FEW:
            turns = np.exp(2j * long["theta"])
            alike = np.abs(np.angle(turns[:, None] / turns[:200])) < 0.15
            trails = long[alike[:, alike.sum(axis=0).argmax()]]
            if len(trails) >= max(_FEW, 0.4 * len(stars)):
                angle = np.angle(np.exp(2j * trails["theta"]).mean()) / 2
                length = math.sqrt(12 * np.median(trails["a"] ** 2 - trails["b"] ** 2))
                self.trail = length * np.array([math.cos(angle), math.sin(angle)])
                # The widths are those of the smoothed frame.
                self.blur_px = math.sqrt(max(np.median(trails["b"]) ** 2 - 0.85, 0.4))
                self.blur_known = True
                return
        stars = stars[(stars["a"] < 2 * stars["b"]) & (stars["peak"] > 10)]
        if len(stars) >= _FEW:
            self.blur_px, self.blur_known = float(np.median(blurs_px(stars))), True


def blurs_px(sources: Any) -> Array:
    """The standard deviation of a round Gaussian with each source's flux and peak."""
    return np.sqrt(np.abs(sources["flux"] / sources["peak"]) / math.tau)


def _remove_hot_pixels(image: Array) -> None:
    """No lens puts light into one pixel and next to none into its neighbours."""
    rows, columns = np.divmod(np.flatnonzero(np.abs(image) > 5), image.shape[1])
    height, width = image.shape
    around = np.array(
        [
            image[np.clip(rows + down, 0, height - 1), np.clip(columns + right, 0, width - 1)]
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0))
        ]
    )
    values, mean = image[rows, columns], around.mean(axis=0)
    hot = mean / values < 0.12
    image[rows[hot], columns[hot]] = mean[hot]
