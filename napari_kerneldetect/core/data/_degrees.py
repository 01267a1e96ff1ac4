"""Longitudes and latitudes."""

from functools import lru_cache

import numpy as np

#: Along a great circle of a sphere with the Earth's mean radius.
METRES_PER_DEGREE = 111_195


@lru_cache(16)
def is_geographic(crs: str | None) -> bool:
    """Whether a coordinate system is known, and is one of longitude and latitude."""
    if not crs:
        return False
    from rasterio.crs import CRS

    try:
        return bool(CRS.from_user_input(crs).is_geographic)
    except ValueError:
        return False


def longitude_shift(wanted: float, longitude: float) -> float:
    """Return the multiple of 360 degrees that brings a `longitude` nearest to the `wanted` one.

    Files count longitudes from -180 or from 0.
    """
    return float(360 * np.round((wanted - longitude) / 360))
