"""HDF5 and netCDF-4 files, whose datasets are read by block."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Georeference
from ...core.internal import Array, LazyArray
from .._contents import Contents
from .._text import decode
from .._wavelengths import unit_in
from ._arrays import NODATA_ATTRIBUTES, interpret

_BAND_DIMENSION = re.compile(r"band|wave|spectr|channel|lambda|^wl$|^wvl$")
_TIMES = ("time", "t")
_GRIDS = (("y", "x"), ("northing", "easting"), ("lat", "lon"), ("latitude", "longitude"))
# netCDF stores a dimension with no coordinates as a dataset of zeros, with this name.
_PLACEHOLDER = "This is a netCDF dimension but not a netCDF variable"


class Dataset(LazyArray):
    """A dataset that opens its file for each read, so it holds no lock and can be pickled."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self.path, self.name, self.dtype = str(path), dataset.name, dataset.dtype
        self.attributes = attributes_of(dataset)
        axes = [_dimension(axis) for axis in dataset.dims] if dataset.ndim >= 3 else []
        names = [axis.rpartition("/")[2].lower() for axis in axes]
        self.kept = list(range(dataset.ndim))
        # A time axis and axes of length 1 are read at their start, if that leaves a cube.
        cube = [at for at, n in enumerate(names) if dataset.shape[at] > 1 and n not in _TIMES]
        if len(cube) == 3:
            self.kept = cube
        self.stored_ndim, self.ndim = dataset.ndim, len(self.kept)
        self.shape = tuple(dataset.shape[at] for at in self.kept)
        self.chunks = dataset.chunks and tuple(dataset.chunks[at] for at in self.kept)
        if dataset.size > self.size:
            self.attributes["first of"] = dataset.size // self.size
        #: The paths of the coordinate variables, by their names.
        self.dimensions = {names[at]: axes[at] for at in self.kept if axes}
        if self.ndim == 3:
            self._follow_netcdf(dataset, [names[at] for at in self.kept])

    def _follow_netcdf(self, dataset: Any, names: list[str]) -> None:
        attributes = self.attributes
        named = [at for at, name in enumerate(names) if _BAND_DIMENSION.search(name)]
        if len(named) == 1:
            band = names.pop(named[0])
            attributes["band axis"] = named[0]
            attributes["columns first"] = tuple(reversed(names)) in _GRIDS
            scale = dataset.file.get(self.dimensions[band])
            if scale is not None and unit_in(str(attributes_of(scale).get("units"))):
                attributes["band coordinate"] = self.dimensions[band].strip("/")
        # With no value declared, netCDF marks what was never written with a default one.
        mark = dataset.fillvalue if self.dtype.kind in "ui" and self.dtype.itemsize > 1 else 0
        if mark and not set(NODATA_ATTRIBUTES) & set(attributes):
            attributes["_fillvalue"] = mark
        if self.dtype.kind == "i" and str(attributes.get("_unsigned")).lower() == "true":
            self.dtype = np.dtype(self.dtype.str.replace("i", "u"))
            for name in set(NODATA_ATTRIBUTES) & set(attributes):
                attributes[name] = int(np.ravel(attributes[name])[0]) % 256**self.dtype.itemsize

    def _get(self, key: Any) -> Any:
        import h5py

        with h5py.File(self.path, "r") as file:
            return file[self.name][key]

    def read(self, rows: slice, cols: slice, bands: slice) -> Array:
        """Return a box."""
        box = dict(zip(self.kept, (rows, cols, bands), strict=True))
        return np.asarray(self._get(tuple(box.get(at, 0) for at in range(self.stored_ndim)))).view(
            self.dtype
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:] if self.ndim == 3 else self._get(()), dtype)

    def text(self) -> str:
        """Return a dataset that holds one string."""
        return str(_plain(self._get(())))


def _dimension(axis: Any) -> str:
    try:
        return str(axis[0].name if len(axis) else axis.label)
    except (RuntimeError, OSError, KeyError):
        return ""


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return decode(value) if isinstance(value, bytes) else value


def attributes_of(item: Any) -> dict[str, Any]:
    """Return an item's attributes, with names in lower case and strings decoded."""
    found = {}
    for name in item.attrs:
        try:
            found[name.lower()] = _plain(item.attrs[name])
        except (OSError, TypeError):
            continue
    # These hold references into the open file, which do not pickle.
    return {n: v for n, v in found.items() if n not in ("dimension_list", "reference_list")}


def datasets(path: Path) -> dict[str, Dataset]:
    """Return every dataset whose values lie in the file itself, by its path."""
    import h5py

    found = {}

    def visit(name: str, item: Any) -> None:
        usable = isinstance(item, h5py.Dataset) and item.shape is not None
        if usable and not item.external and math.prod(item.shape):
            found[name] = Dataset(path, item)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return {n: a for n, a in found.items() if _PLACEHOLDER not in str(a.attributes.get("name"))}


def read_hdf5(
    path: Path, arrays: dict[str, Dataset], variable: str | None, band_axis: int | None
) -> Contents:
    """Read any 3-D dataset, by netCDF's conventions where the file follows them."""
    contents = interpret(path, arrays, variable, band_axis)
    if contents.cube is None or not contents.variables:
        return contents
    place = _grid(arrays, arrays[contents.variables[0]], contents.cube.shape)
    return replace(contents, cube=replace(contents.cube, georeference=place))


def _grid(arrays: dict[str, Dataset], data: Dataset, shape: tuple[int, ...]) -> Georeference | None:
    """Return the georeference of evenly spaced coordinate variables."""
    names = next((pair for pair in _GRIDS if set(pair) <= set(data.dimensions)), None)
    if names is None:
        return None
    mapping = str(data.attributes.get("grid_mapping")).rpartition("/")[2]
    stated = next((a.attributes for n, a in arrays.items() if n.rpartition("/")[2] == mapping), {})
    crs = stated.get("crs_wkt") or stated.get("spatial_ref")
    crs = crs or ("EPSG:4326" if names[0].startswith("lat") else None)
    y, x = (np.asarray(arrays.get(data.dimensions[n].strip("/"), ()), float) for n in names)
    if not crs or (y.shape, x.shape) != (shape[:1], shape[1:2]) or min(shape[:2]) < 2:
        return None
    down, across = (float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (y, x))
    if not (np.allclose(np.diff(y), down, 0.05, 0) and np.allclose(np.diff(x), across, 0.05, 0)):
        return None
    return Georeference((across, 0, x[0] - across / 2, 0, down, y[0] - down / 2), str(crs))
