"""Satellite streaks among stars.

Each long source suggests lines. A line is then judged on the frame itself: it is fitted to the
light beside it, followed both ways for as long as that light lasts, and kept if it is as even and
as wide as a moving star would be.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates, uniform_filter1d

from passive_sat_tracker.model import Array
from passive_sat_tracker.sensors.camera.field import Detection, Field
from passive_sat_tracker.sensors.camera.streak_ends import fit_end

_SHORTEST_PX, _SHORTEST_BLURS = 15.0, 12.0
_MOST_SOURCES, _MOST_LINES = 200, 6
_LEAST_SIGMAS = 8.0
OFF_FRAME = "it runs off the frame, so its midpoint is not known"


@dataclass(frozen=True, slots=True)
class _Line:
    """The part from `first` to `last` pixels along `unit` from `origin`."""

    origin: Array
    unit: Array
    first: float
    last: float

    @property
    def normal(self) -> Array:
        return np.array([-self.unit[1], self.unit[0]])

    def at(self, along: Array) -> Array:
        return self.origin + along[:, None] * self.unit

    def near(self, points: Array, reach: float) -> NDArray[np.bool_]:
        along, aside = (points - self.origin) @ self.unit, (points - self.origin) @ self.normal
        return (np.abs(aside) < reach) & (self.first - reach < along) & (along < self.last + reach)

    def strip(self, image: Array, along: Array, across: Array) -> Array:
        places = self.at(along)[:, None] + across[:, None] * self.normal
        return map_coordinates(image, (places[..., 1], places[..., 0]), order=1).astype(float)


def find_streaks(field: Field) -> list[Detection]:
    sources, shortest = field.sources, max(_SHORTEST_PX, _SHORTEST_BLURS * field.blur_px)
    extent = np.hypot(sources["xmax"] - sources["xmin"], sources["ymax"] - sources["ymin"])
    solid = extent**2 < 4.2 * sources["npix"]
    wanted = (extent > shortest) & ~(solid & (sources["a"] < 1.8 * sources["b"]))
    if field.trail is not None:
        turn = sources["theta"] - math.atan2(field.trail[1], field.trail[0])
        wanted &= (np.abs(np.sin(turn)) > 0.1) | (extent > 2 * math.hypot(*field.trail) + shortest)
    found: list[tuple[_Line, Detection, float]] = []
    for row in sorted(np.flatnonzero(wanted), key=lambda row: -extent[row])[:_MOST_SOURCES]:
        left, top = sources["xmin"][row], sources["ymin"][row]
        box = field.labels[top : sources["ymax"][row] + 1, left : sources["xmax"][row] + 1]
        pixels = np.argwhere(box == row + 1)[:, ::-1] + (left, top)
        for line, _, reach in found:
            pixels = pixels[~line.near(pixels, reach)]
        for seed in _lines(pixels, field.blur_px, shortest):
            if any(_overlap(seed, line, reach) for line, _, reach in found) or _lumpy(field, seed):
                continue
            measured = _measure(field, seed, shortest)
            if measured and not any(_overlap(measured[0], line, reach) for line, _, reach in found):
                found.append(measured)
    return [detection for _, detection, _ in found if not _is_star(detection, field)]


def _overlap(one: _Line, other: _Line, reach: float) -> bool:
    return other.near(one.at(np.linspace(one.first, one.last, 20)), reach).mean() > 0.5


def _lumpy(field: Field, line: _Line) -> bool:
    """A quick look that spares most pairs of stars the full one."""
    along = np.arange(line.first + 2 * field.blur_px, line.last - 2 * field.blur_px)
    if len(along) > 40 * field.blur_px:
        return False
    light = np.sort(line.strip(field.image, along, np.arange(-1.0, 2)).mean(axis=1))
    return bool(light[len(light) * 3 // 4] > 1.6 * light[len(light) // 5] + 1.8)


def _is_star(streak: Detection, field: Field) -> bool:
    if field.trail is None:
        return False
    length = math.hypot(*field.trail)
    cosine = abs((streak.ends[1] - streak.ends[0]) @ field.trail) / length / streak.length_px
    # Trails that touch make a longer one, at a slant.
    return streak.length_px < (4 if cosine > math.cos(0.4) else 1.2) * length


def _lines(pixels: Array, blur: float, shortest: float) -> Iterator[_Line]:
    """The fullest lines through a source's pixels, by a Hough transform."""
    for _ in range(_MOST_LINES):
        if len(pixels) < shortest:
            return
        centre = pixels.mean(axis=0)
        some = pixels[:: 1 + len(pixels) // 600] - centre
        size = float(np.hypot(*some.T).max())
        angles = np.linspace(0, math.pi, int(np.clip(2 * size, 24, 360)), endpoint=False)
        normals, step = np.array([-np.sin(angles), np.cos(angles)]), max(blur, size / 200)
        cells, count = ((some @ normals + size) / step).astype(int), int(2 * size / step) + 2
        votes = np.bincount(
            (cells + count * np.arange(len(angles))).ravel(), None, count * len(angles)
        )
        votes = uniform_filter1d(votes.reshape(-1, count).astype(float), 5, mode="constant")
        best, cell = np.unravel_index(votes.argmax(), votes.shape)
        aside = np.abs((pixels - centre) @ normals[:, best] + size - (cell + 0.5) * step)
        own = pixels[aside < 4 * step]
        origin = own.mean(axis=0)
        unit = np.linalg.eigh((own - origin).T @ (own - origin))[1][:, 1]
        along = (own - origin) @ unit
        if np.ptp(along) < shortest:
            return
        yield (line := _Line(origin, unit, along.min(), along.max()))
        pixels = pixels[~line.near(pixels, 5 * step)]


def _bell(across: Array, blur: float, centre: Array | float = 0.0) -> Array:
    return np.exp(-0.5 * ((across - centre) / blur) ** 2)


def _centred(field: Field, line: _Line, across: Array, blur: float) -> tuple[_Line, float] | None:
    """The line through the light, and the light's width. Medians of stretches leave out stars."""
    along = np.arange(line.first, line.last)
    count = int(np.clip(len(along) // 12, 3, 16))
    size = len(along) // count
    strip = line.strip(field.image, along[: count * size], across)
    profiles = np.median(strip.reshape(count, size, -1), axis=1)
    places = along[: count * size].reshape(count, size).mean(axis=1)
    shifts = np.linspace(across[0], across[-1], 10 * len(across)) * 0.6
    responses = profiles @ _bell(across, blur, shifts[:, None]).T
    offsets, heights = shifts[responses.argmax(axis=1)], responses.max(axis=1)
    first, second = np.triu_indices(count, 1)
    slope = np.median((offsets[first] - offsets[second]) / (places[first] - places[second]))
    misses = np.abs(offsets - slope * places - np.median(offsets - slope * places))
    good = (misses <= 3.5 * np.median(misses) + 0.05) & (heights > 0.3 * np.median(heights))
    if good.sum() < 2:
        return None
    slope, offset = np.polyfit(places[good], offsets[good], 1)
    unit = (line.unit + slope * line.normal) / math.hypot(1, slope)
    line = replace(line, origin=line.origin + offset * line.normal, unit=unit)
    profile = np.median(line.strip(field.image, along, across), axis=0)
    widths = np.geomspace(0.4, across[-1], 60)
    bells = np.exp(-0.5 * (across / widths[:, None]) ** 2)
    return line, float(widths[(bells @ profile / np.linalg.norm(bells, axis=1)).argmax()])


def _within(line: _Line, shape: tuple[int, ...]) -> tuple[float, float]:
    """How far the line goes each way before it leaves the frame."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reaches = (np.array([[0, 0], np.subtract(shape[::-1], 1)]) - line.origin) / line.unit
    return float(np.nanmax(reaches.min(axis=0))), float(np.nanmin(reaches.max(axis=0)))


def _run(gains: Array) -> int:
    """How many of these steps to take for the greatest sum, without crossing a long dark gap."""
    sums = np.append(0, gains.cumsum())
    lost = np.flatnonzero(np.maximum.accumulate(sums) - sums > 20)
    return int(sums[: lost[0] if len(lost) else None].argmax())


def _measure(field: Field, line: _Line, shortest: float) -> tuple[_Line, Detection, float] | None:
    """The streak on this line, and how far its light reaches to each side."""
    blur, half = field.blur_px, math.ceil(max(4 * field.blur_px, 7))
    across = np.arange(-half, half + 1.0)
    for _ in range(5):
        if (centred := _centred(field, line, across, blur)) is None:
            return None
        line, blur = centred
        low, high = _within(line, field.image.shape)
        along, bell = np.arange(math.ceil(low), high), _bell(across, blur)
        # Light beyond the streak's own width is a star's, a galaxy's or a cloud's.
        weights = bell - 0.5 * bell.mean()
        light = line.strip(field.image, along, across) @ weights / (weights @ bell)
        inside = np.flatnonzero((along >= line.first) & (along <= line.last))
        if len(inside) < shortest or (level := float(np.median(light[inside]))) < 0.3:
            return None
        noise = math.sqrt(weights @ weights) / (weights @ bell)
        gains = np.clip(light / level - 0.5, -0.5 - noise / level, 0.5 + noise / level)
        middle = inside[len(inside) // 2]
        first, last = middle - _run(gains[:middle][::-1]), middle + _run(gains[middle:])
        if last - first < shortest:
            return None
        settled = last - first < 1.1 * len(inside)
        line = replace(line, first=along[first], last=along[last - 1])
        if settled:
            break
    light = light[first:last]
    # Faint stars in a row are common, so the fainter a streak, the longer it must be.
    if len(light) < shortest * (0.9 + 3 / level) or not _is_streak(light, noise, blur, field):
        return None
    line, blur = _centred(field, line, across, blur) or (line, blur)
    found = _detection(field, line, across, light, blur)
    return (line, found, (3 + math.log(level + 1)) * blur) if found.length_px > shortest else None


def _is_streak(light: Array, noise: float, blur: float, field: Field) -> bool:
    level, smooth = float(np.median(light)), uniform_filter1d(light, max(round(2 * blur), 3))
    narrowest, widest = (0.7 * field.blur_px, 2.5 * field.blur_px) if field.blur_known else (0.6, 6)
    if not narrowest < blur < widest or level / noise * math.sqrt(len(light)) < _LEAST_SIGMAS:
        return False
    # Stars that happen to lie in a row are uneven. A long streak may be too, if it tumbles.
    low, high = np.percentile(smooth[round(blur) : -round(blur) or None], [12, 75])
    if len(light) < 40 * blur and high - low > 0.3 * level + 1.6 * noise:
        return False
    dimmest = np.percentile(uniform_filter1d(light, min(round(10 * blur), len(light) // 3)), 10)
    if level < 3 and dimmest < max(0.55 * level, _LEAST_SIGMAS * noise / math.sqrt(len(light))):
        return False
    # A bright star's spikes fade away from it.
    away = np.abs(np.arange(len(light)) - smooth.argmax())
    near, far = (np.median(light[part]) for part in np.array_split(away.argsort(), 4)[1::2])
    return bool(far > 0.6 * near - noise / 2 or light.max() < 20 * level)


def _detection(field: Field, line: _Line, across: Array, light: Array, blur: float) -> Detection:
    level, (low, high) = float(np.median(light)), _within(line, field.image.shape)
    reach = math.ceil(min(8 * blur + 4, 0.45 * len(light) + 2 * blur))
    ends, variance = [], 0.0
    for side, end, own in ((-1, line.first, light), (1, line.last, light[::-1])):
        patch = line.strip(field.image, end + side * np.arange(-reach, reach + 1.0), across)
        near = own[round(2 * blur) :][: round(25 * blur + 200 / level**2)]
        offset, sigma = fit_end(patch, across, float(np.median(near)), blur)
        ends.append(end + side * offset)
        variance += sigma**2 / 4
    margin = 2 * blur + 6 / level**2  # a faint end is found less surely
    problem = OFF_FRAME if ends[0] < low + margin or ends[1] > high - margin else ""
    return Detection(line.at(np.array(ends)), math.sqrt(variance), level, problem)
