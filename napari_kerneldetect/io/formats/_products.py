"""NEON and PRISMA products. EMIT's follow netCDF's conventions, and need nothing more."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Cube, Georeference
from .._contents import Contents
from .._lazy import Stacked, bands_last
from ._arrays import interpret
from ._envi_header import Header
from ._envi_map import read_map_info
from ._hdf5 import Dataset, attributes_of, datasets, read_hdf5

_PRISMA_CUBE = re.compile(r"_HCO/Data Fields/(VNIR|SWIR)_Cube$")
_PRISMA_LEVELS = 65535


def read_product(path: Path, variable: str | None, band_axis: int | None) -> Contents:
    """Read an HDF5 file by its product's layout, or else as any other."""
    arrays = datasets(path)
    chosen = [name for name in arrays if name.endswith((variable or "").strip("/"))]
    if neon := [name for name in chosen if name.endswith("/Reflectance_Data")]:
        _check_axis("NEON", band_axis, 2)
        return _neon(path, arrays, neon[0])
    if prisma := {m[1].lower(): arrays[n] for n in chosen if (m := _PRISMA_CUBE.search(n))}:
        _check_axis("PRISMA", band_axis, 1)
        return Contents(_prisma(path, prisma))
    return read_hdf5(path, arrays, variable, band_axis)


def _check_axis(product: str, given: int | None, actual: int) -> None:
    if given not in (None, actual):
        raise ValueError(f"A {product} product has its bands on axis {actual}; give no band axis.")


def _attributes(path: Path, group: str) -> dict[str, Any]:
    import h5py

    with h5py.File(path, "r") as file:
        return attributes_of(file[group])


def _neon(path: Path, arrays: dict[str, Dataset], name: str) -> Contents:
    contents = interpret(path, arrays, name, 2)
    cube, group = contents.cube, name.rpartition("/")[0]
    assert cube is not None
    good, notes = cube.good_bands, list(cube.notes)
    for key, window in _attributes(path, group).items():
        if key.startswith("band_window") and cube.wavelengths is not None:
            good = good & ((cube.wavelengths < min(window)) | (cube.wavelengths > max(window)))
    system = f"{group}/Metadata/Coordinate_System/"
    text = {
        key.removeprefix(system): arrays[key].text() for key in arrays if key.startswith(system)
    }
    place = read_map_info(Header({"map info": text.get("Map_Info", "")}), notes)
    if place is not None and "EPSG Code" in text:
        place = replace(place, crs=f"EPSG:{int(text['EPSG Code'])}")
    # NEON's scale factor divides, where netCDF's of the same name multiplies.
    cube = replace(
        cube, scale=1 / cube.scale, good_bands=good, georeference=place, notes=tuple(notes)
    )
    return Contents(cube, variables=contents.variables)


def _prisma(path: Path, spectrometers: dict[str, Dataset]) -> Cube:
    """Join the spectrometers, whose bands are stored in the middle axis, descending."""
    attributes = _attributes(path, "/")
    parts, columns = [], []
    for part, stored in sorted(spectrometers.items(), reverse=True):
        parts.append(bands_last(stored, 1))
        if f"l2scale{part}max" in attributes:
            offset = float(attributes[f"l2scale{part}min"])
            scale = (float(attributes[f"l2scale{part}max"]) - offset) / _PRISMA_LEVELS
        else:
            scale = 1 / float(attributes[f"scalefactor_{part}"])
            offset = -float(attributes[f"offset_{part}"])
        centres, widths = attributes[f"list_cw_{part}"], attributes[f"list_fwhm_{part}"]
        columns.append(np.broadcast_arrays(centres, widths, scale, offset))
    centres, widths, scales, offsets = np.hstack(columns)
    # Bands that were not acquired are listed at wavelength 0.
    order = np.argsort(centres, kind="stable")[np.count_nonzero(centres <= 0) :]
    data, place = Stacked(parts, order), None
    if "epsg_code" in attributes and "product_ulcorner_easting" in attributes:
        left, top, right, bottom = (
            float(attributes[f"product_{corner}corner_{axis}ing"])
            for corner in ("ul", "lr")
            for axis in ("east", "north")
        )
        # The corners are the centres of the corner pixels.
        across, down = (right - left) / (data.shape[1] - 1), (bottom - top) / (data.shape[0] - 1)
        transform = (across, 0, left - across / 2, 0, down, top - down / 2)
        place = Georeference(transform, f"EPSG:{int(attributes['epsg_code'])}")
    return Cube(
        data,
        wavelengths=centres[order],
        widths=widths[order],
        nodata=0,
        scale=scales[order],
        offset=offsets[order],
        georeference=place,
        files=(str(path),),
    )


def flag_names(path: Path) -> list[str]:
    """Return the names of the bands in EMIT's mask file, or nothing for any other file."""
    import h5py

    if not (path.is_file() and h5py.is_hdf5(path)):
        return []
    with h5py.File(path, "r") as file:
        return [str(name) for name in file.get("sensor_band_parameters/mask_bands", ())]
