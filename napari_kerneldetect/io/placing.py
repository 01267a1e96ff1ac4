"""Putting a map on a cube's own pixels, by its georeference."""

from dataclasses import replace

import numpy as np

from ..core import Cube, Georeference
from ..core.data import is_geographic, longitude_shift, map_grid
from ..core.errors import InputError
from ..core.types import Array

# A shift of less than this share of a pixel is rounding in the files.
_MAX_SHIFT_PIXELS = 0.01
# No map has smaller pixels so near its origin. In degrees, this is a pixel of a kilometre.
_MIN_PIXEL_METRES = 0.01


def same_grid(shape: tuple[int, ...], georeference: Georeference | None, like: Cube) -> bool:
    """Whether an image lies on a cube's pixels, as far as their georeferences tell."""
    from rasterio.crs import CRS

    if georeference is None or (cube_georeference := like.georeference) is None:
        return True
    if map_grid(georeference, shape).resampled != map_grid(cube_georeference, like.shape).resampled:
        return False
    rows, cols = [0, 0, shape[0]], [0, shape[1], 0]
    shift = np.abs(
        np.subtract(georeference.to_map(rows, cols), cube_georeference.to_map(rows, cols))
    ).max()
    aligned = shift <= _MAX_SHIFT_PIXELS * np.hypot(
        cube_georeference.transform[0], cube_georeference.transform[3]
    )
    systems = [CRS.from_user_input(crs) for crs in (georeference.crs, cube_georeference.crs) if crs]
    same_crs = (
        len(systems) < 2
        or systems[0] == systems[1]
        or systems[0].to_proj4() == systems[1].to_proj4()
    )
    return bool(shape[:2] == like.shape[:2] and aligned and same_crs)


def _turned_towards(place: Georeference, size: tuple[int, ...], longitude: float) -> Georeference:
    """Move a grid in degrees by whole turns of the globe, to lie nearest a longitude."""
    shift = longitude_shift(longitude, float(place.to_map(*np.divide(size, 2))[0]))
    a, b, c, *rest = place.transform
    return Georeference((a, b, c + shift * is_geographic(place.crs), *rest), place.crs)


def with_possible_place(cube: Cube) -> Cube:
    """Return a cube without its coordinate system, if its coordinates cannot be in that."""
    place = cube.georeference
    if place is None or not place.crs:
        return cube
    x, y = np.abs(place.to_map(cube.shape[0] / 2, cube.shape[1] / 2))
    fits_degrees = x <= 360 and y <= 90
    if is_geographic(place.crs):
        fault = "" if fits_degrees else "is geographic, but its coordinates cannot be degrees"
    else:
        tiny = np.hypot(place.transform[0], place.transform[3]) < _MIN_PIXEL_METRES
        fault = "is projected, but its coordinates look like degrees" * bool(fits_degrees and tiny)
    if not fault:
        return cube
    note = f"Its coordinate system {fault}, so it was not used; assign the right one."
    return replace(cube, georeference=Georeference(place.transform), notes=(*cube.notes, note))


def place_labels(
    labels: Array, place: Georeference | None, like: Cube | None, notes: list[str]
) -> Array:
    """Return ``(rows, cols)`` labels on the cube's pixels, with -1 where they do not reach."""
    from rasterio import Affine
    from rasterio.warp import reproject

    if like is None or same_grid(labels.shape, place, like):
        return labels
    assert place is not None
    assert like.georeference is not None
    source = map_grid(place, labels.shape)
    target = map_grid(like.georeference, like.shape)
    place, cube_georeference = source.place, target.place
    # Longitudes may run from -180 or from 0. GDAL projects to the first kind.
    place = _turned_towards(place, source.size, 0)
    centre = place.to_map(*np.divide(source.size, 2))[0] if is_geographic(place.crs) else 0
    cube_georeference = _turned_towards(cube_georeference, target.size, float(centre))
    moved = np.full(target.size, -2, np.int32)
    fallback_crs = place.crs or cube_georeference.crs or "EPSG:3857"
    if not (place.crs and cube_georeference.crs):
        notes.append("It or the cube states no coordinate system, so they were taken to share one.")
    reproject(
        source.values_on_cells(labels.astype(np.int32), -1),
        moved,
        src_transform=Affine(*place.transform),
        src_crs=place.crs or fallback_crs,
        dst_transform=Affine(*cube_georeference.transform),
        dst_crs=cube_georeference.crs or fallback_crs,
        dst_nodata=-2,
        init_dest_nodata=False,
    )
    moved = target.on_pixels(moved)
    if (moved == -2).all():
        raise InputError("It does not overlap the cube; check the georeference of both.")
    notes.append(
        f"It was aligned by its georeference, and covers {(moved > -2).mean():.0%} of the cube."
    )
    return np.asarray(moved.clip(-1))
