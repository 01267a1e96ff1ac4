"""From an ``xarray.DataArray`` to a cube, a mask or spectra, and from a cube to one."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..engine import LazyArray, to_dask
from ..errors import InputError
from ..notes import warn
from ..types import Array
from ._cube import QUANTITIES, Cube, Georeference
from ._physical_values import physical_values
from ._swath import Swath
from ._wavelengths import informative_band_names, looks_optical, to_nanometres, unit_in

#: The usual names of the rows and the columns of a map.
MAP_DIMENSIONS = (("y", "x"), ("northing", "easting"), ("lat", "lon"), ("latitude", "longitude"))
_IMAGE_DIMENSIONS = (
    *MAP_DIMENSIONS, ("row", "col"), ("row", "column"), ("rows", "cols"), ("rows", "columns"),
    ("line", "sample"), ("lines", "samples"), ("height", "width"), ("downtrack", "crosstrack"),
)  # fmt: skip
BAND_DIMENSION = re.compile(r"band|wave|spectr(?!a$|um$)|channel|lambda|^(wv?l|c|e)$", re.I)
_WAVELENGTHS = re.compile(r"wave.?(len|num)|lambda|^wv?l$", re.I)
# A larger array may be on disk, and is not asked for all its values at once.
_MAX_LOADED_BYTES = 256 << 20


class _Variable(LazyArray):
    def __init__(self, variable: Any) -> None:
        self.variable, self.shape, self.dtype = variable, variable.shape, variable.dtype

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        return np.asarray(self.variable[rows, cols, bands])


def image_dimensions(array: Any) -> tuple[Any, Any] | None:
    """Return the dimensions that are rows and columns, if their names tell."""
    by_name = {str(name).lower(): name for name in array.dims}
    pairs = (pair for pair in _IMAGE_DIMENSIONS if set(pair) <= set(by_name))
    return next(((by_name[rows], by_name[cols]) for rows, cols in pairs), None)


def band_dimension(array: Any) -> Any:
    """Return the dimension that holds the bands, or None if nothing tells."""
    others = [name for name in array.dims if name not in (image_dimensions(array) or ())]
    candidates = [name for name in others if _wavelength_coordinate(array, name) is not None]
    candidates += [name for name in others if BAND_DIMENSION.search(str(name))]
    return next(iter(candidates or (others if array.ndim - 2 == len(others) == 1 else ())), None)


def _wavelength_coordinate(array: Any, dimension: Any) -> Any:
    along = {str(n): c for n, c in array.coords.items() if c.dims == (dimension,)}
    numeric = {name: c for name, c in along.items() if c.dtype.kind in "uif" and "good" not in name}
    named = (coordinate for name, coordinate in numeric.items() if _WAVELENGTHS.search(name))
    own = numeric.get(str(dimension)) if BAND_DIMENSION.search(str(dimension)) else None
    fits = own is not None and (unit_in(str(own.attrs.get("units"))) or looks_optical(own.values))
    return next(named, own if fits else None)


def band_arguments(array: Any, dimension: Any, notes: list[str]) -> dict[str, Any]:
    """Return the wavelengths, widths and band names along a dimension."""
    along = {name: c.values for name, c in array.coords.items() if c.dims == (dimension,)}
    centres, unit = _wavelength_coordinate(array, dimension), array.attrs.get("wavelength_units")
    if centres is not None:
        unit = centres.attrs.get("units") or unit or unit_in(str(centres.name))
    centres, widths = to_nanometres(centres, along.get("fwhm"), unit and str(unit), notes)
    texts = next((values for values in along.values() if values.dtype.kind in "OUT"), ())
    names = along.get("band_name", informative_band_names([*map(str, texts)]))
    return {"wavelengths": centres, "widths": widths, "band_names": names}


def cube_arguments(array: Any) -> dict[str, Any]:
    """Return the arguments of `Cube` that a DataArray supplies."""
    if array.ndim > 3:
        array = array.squeeze()
    if array.ndim != 3:
        raise InputError(
            f"A cube has three dimensions, and this has {array.dims}; pick one position of the "
            "others, as with .isel(time=0)."
        )
    band, notes = band_dimension(array), []
    if band is None:
        band = array.dims[2]
        if band != "dim_2":
            notes.append(f"The dimension {band!r} was taken as the bands.")
    stored = tuple(name for name in array.dims if name != band)
    image = image_dimensions(array) or stored
    if image != stored:
        notes.append(f"The DataArray was transposed, so that {image[0]} runs down the rows.")
    array, attributes = array.transpose(*image, band), array.attrs
    lazy = array.chunks is None and array.nbytes > _MAX_LOADED_BYTES
    good = (array.coords.get(name) for name in ("good_band", "good_wavelengths", "bbl"))
    arguments = band_arguments(array, band, notes) | {
        "data": _Variable(array.variable) if lazy else array.data,
        "good_bands": next((mask.values for mask in good if mask is not None), None),
        # These stand among the attributes only while xarray has not applied them.
        "nodata": attributes.get("_FillValue", attributes.get("missing_value")),
        "scale": attributes.get("scale_factor"),
        "offset": attributes.get("add_offset"),
        "georeference": _georeference(array, image),
        "pixel_size": attributes.get("pixel_size_um"),
        "quantity": next((q for q in QUANTITIES if q == str(attributes.get("quantity"))), None),
    }
    warn(notes)
    return {name: value for name, value in arguments.items() if value is not None}


def _georeference(array: Any, image: Sequence[Any]) -> Georeference | None:
    names = tuple(str(name).lower() for name in image)
    if names not in MAP_DIMENSIONS or not set(image) <= set(array.coords):
        return None
    mapping = array.coords.get(array.attrs.get("grid_mapping", "spatial_ref"))
    y, x = (array.coords[name].values for name in image)
    unit = str(array.coords[image[0]].attrs.get("units", ""))
    return georeference_of_axes(y, x, {} if mapping is None else mapping.attrs, names[0], unit)


def georeference_of_axes(
    y: Array, x: Array, grid_mapping: Mapping[str, Any], y_name: str, y_unit: str
) -> Georeference | None:
    """Return the georeference of the pixel centres along a map's axes, if evenly spaced."""
    crs = grid_mapping.get("crs_wkt") or grid_mapping.get("spatial_ref")
    in_degrees = y_name.startswith("lat") or y_unit.startswith("degree")
    crs = crs or ("EPSG:4326" if in_degrees else None)
    if min(len(y), len(x)) < 2 or {y.dtype.kind, x.dtype.kind} - set("uif"):
        return None
    # Coordinate systems are in metres, while CF's coordinates are often in kilometres.
    factor = (
        1000.0 if re.fullmatch("km|kilomet(er|re)s?", y_unit) and "kilomet" not in str(crs) else 1.0
    )
    y, x = y * np.float64(factor), x * np.float64(factor)
    if in_degrees:
        x = np.unwrap(x, period=360)
    down, across = (float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (y, x))
    even = np.allclose(np.diff(y), down, 0.05, 0) and np.allclose(np.diff(x), across, 0.05, 0)
    # With no coordinate system, coordinates that start at the origin only count the pixels.
    counting = not crs and abs(x[0]) <= abs(across) and np.abs(y).min() <= abs(down)
    if counting or not (even and down and across):
        return None
    transform = across, 0, float(x[0]) - across / 2, 0, down, float(y[0]) - down / 2
    return Georeference(transform, crs and str(crs))


def data_array_of(cube: Cube) -> Any:
    """Do the work of `Cube.to_xarray`."""
    import xarray

    values: Any = physical_values(cube)
    values = values[:] if type(cube.data) is np.ndarray else to_dask(values)
    band = "band" if cube.wavelengths is None else "wavelength"
    coords: dict[str, Any] = {band: np.arange(1, cube.shape[2] + 1)}
    for name, lengths in (("wavelength", cube.wavelengths), ("fwhm", cube.widths)):
        coords |= {} if lengths is None else {name: (band, lengths, {"units": "nm"})}
    coords |= {"band_name": (band, list(cube.band_names))} if cube.band_names else {}
    coords |= {} if cube.good_bands.all() else {"good_band": (band, cube.good_bands)}
    stated = {"quantity": cube.quantity, "pixel_size_um": cube.pixel_size}
    attributes = {name: value for name, value in stated.items() if value}
    if cube.georeference is not None:
        coords |= _map_coordinates(cube.georeference, *map(np.arange, cube.shape[:2]))
    return xarray.DataArray(values, coords, ("y", "x", band), attrs=attributes)


def _map_coordinates(place: Georeference, rows: Array, cols: Array) -> dict[str, Any]:
    # rioxarray looks for the coordinate system under these names.
    crs = {"spatial_ref": ((), 0, {"crs_wkt": place.crs})} if place.crs else {}
    if not (isinstance(place, Swath) or place.transform[1] or place.transform[3]):
        return crs | {"y": place.to_map(rows, 0)[1], "x": place.to_map(0, cols)[0]}
    x, y = place.to_map(*np.meshgrid(rows, cols, indexing="ij"))
    return crs | {"map_x": (("y", "x"), x), "map_y": (("y", "x"), y)}
