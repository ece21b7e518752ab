"""Right ascension and declination on other equators than the ICRS's."""

from __future__ import annotations

import erfa
import numpy as np

from passive_sat_tracker.geometry.frames import gcrs_to_ecef, teme_to_ecef, terrestrial_date
from passive_sat_tracker.model import Array


def _place(direction: Array) -> tuple[float, float]:
    ra, dec = erfa.c2s(direction)
    return float(erfa.anp(ra)), float(dec)


def of_date_to_ecef(time_ns: int, ra_rad: float, dec_rad: float) -> Array:
    """The direction of an apparent place, on the true equator and equinox of date."""
    return gcrs_to_ecef(np.array(time_ns)) @ erfa.s2c(*to_icrs("TOD", time_ns, ra_rad, dec_rad))


def to_icrs(frame: str, time_ns: int, ra_rad: float, dec_rad: float) -> tuple[float, float]:
    """From TOD, MOD or TEME, or from the mean equinox of a year such as "1950" or "2050".

    Years before 1984 are Besselian, and in the FK4 system.
    """
    time, direction = np.array(time_ns), erfa.s2c(ra_rad, dec_rad)
    date = terrestrial_date(time)
    if frame == "TEME":
        return _place(teme_to_ecef(time) @ direction @ gcrs_to_ecef(time))
    if frame in ("TOD", "MOD"):
        return _place(direction @ (erfa.pnm06a if frame == "TOD" else erfa.pmat06)(*date))
    if float(frame) >= 1984:
        return _place(direction @ erfa.pmat06(*erfa.epj2jd(float(frame))))
    from astropy.coordinates import FK4, ICRS, SkyCoord  # slow to import, and seldom needed

    place = SkyCoord(ra_rad, dec_rad, unit="rad", frame=FK4(equinox=f"B{frame}")).transform_to(
        ICRS()
    )
    return float(place.ra.rad), float(place.dec.rad)
