"""Library values to ROS messages and back."""

from __future__ import annotations

import math
from collections.abc import Mapping

from builtin_interfaces.msg import Time

from passive_sat_tracker import msg
from passive_sat_tracker.geometry.line_of_sight import Site
from passive_sat_tracker.graph.names import EARTH, station_token, track_frame
from passive_sat_tracker.model import NS, Observation, Station, TrackState

LAST_STAMP_NS = 2**31 * NS - 1  # in January 2038
_ZERO_CELSIUS_K = 273.15
# The fields of the Station message that differ from the library's in name alone.
_STATION_FIELDS = {
    "name": "name",
    "latitude": "latitude_rad",
    "longitude": "longitude_rad",
    "height": "height_m",
    "sigma": "sigma_rad",
    "axis_sigma": "axis_sigma_rad",
    "resolution": "resolution_rad",
    "refraction": "refraction",
    "light_time": "light_time",
    "clock_offset": "clock_offset_s",
    "azimuth_bias": "azimuth_bias_rad",
    "elevation_bias": "elevation_bias_rad",
    "reference": "reference",
    "min_elevation": "min_elevation_rad",
}
_REFRACTED = {msg.AzEl.REFRACTED: True, msg.AzEl.UNREFRACTED: False}
_REFRACTION = {refracted: code for code, refracted in _REFRACTED.items()}


def to_stamp(time_ns: int) -> Time:
    return Time(sec=time_ns // NS, nanosec=time_ns % NS)


def from_stamp(stamp: Time) -> int:
    return stamp.sec * NS + stamp.nanosec


def to_station_message(station: Station) -> msg.Station:
    values = {theirs: getattr(station, ours) for theirs, ours in _STATION_FIELDS.items()}
    message = msg.Station(**{k: float(v) if type(v) is int else v for k, v in values.items()})
    if station.pressure_hpa is not None:
        message.pressure = station.pressure_hpa * 100.0
    if station.temperature_c is not None:
        message.temperature = station.temperature_c + _ZERO_CELSIUS_K
    return message


def from_station_message(message: msg.Station) -> Station:
    """Raises InputError for an impossible value."""
    return Station(
        **{ours: getattr(message, theirs) for theirs, ours in _STATION_FIELDS.items()},
        pressure_hpa=message.pressure / 100 if message.pressure else None,
        temperature_c=message.temperature - _ZERO_CELSIUS_K if message.temperature else None,
    )


def to_azel(observation: Observation, site: msg.Station, sequence: int = 0) -> msg.AzEl:
    message = msg.AzEl(
        station=observation.station,
        azimuth=observation.azimuth_rad,
        elevation=observation.elevation_rad,
        sigma=observation.sigma_rad or 0.0,
        target=observation.target,
        sequence=sequence,
        site=site,
    )
    if observation.refracted is not None:
        message.refraction = _REFRACTION[observation.refracted]
    message.header.stamp = to_stamp(observation.time_ns)
    message.header.frame_id = station_token(observation.station)
    return message


def from_azel(message: msg.AzEl) -> Observation:
    horizontal = message.angles == msg.AzEl.HORIZONTAL
    return Observation(
        from_stamp(message.header.stamp),
        message.station or message.site.name,
        message.azimuth if horizontal else math.nan,
        message.elevation,
        message.sigma or None,
        message.target,
        _REFRACTED.get(message.refraction),
    )


def to_track(state: TrackState, sites: Mapping[str, Site], method: str) -> msg.Track:
    position, velocity = state.position_ecef_m, state.velocity_ecef_m_s
    message = msg.Track(
        id=state.track,
        child_frame_id=track_frame(state.track),
        target=state.target,
        method=method,
        covariance=state.covariance.ravel(),
        latitude=state.latitude_rad,
        longitude=state.longitude_rad,
        height=state.height_m,
        right_ascension=state.ra_rad,
        declination=state.dec_rad,
        distance=state.distance_m,
        position_sigma=math.sqrt(state.covariance[:3, :3].trace()),
        miss_distance=state.miss_distance_m,
        convergence_angle=state.convergence_rad,
        chi_square=state.chi_square,
        warnings=list(state.warnings),
    )
    message.header.stamp, message.header.frame_id = to_stamp(state.time_ns), EARTH
    message.position.x, message.position.y, message.position.z = position.tolist()
    message.velocity.x, message.velocity.y, message.velocity.z = velocity.tolist()
    for name, range_m in state.ranges_m.items():
        azimuth, elevation = sites[name].look(position, velocity)
        view = msg.StationView(station=name, used=name in state.stations, range=range_m)
        view.azimuth, view.elevation = float(azimuth), float(elevation)
        message.stations.append(view)
    return message
