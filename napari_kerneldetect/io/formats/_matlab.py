"""MATLAB files: version 5 through SciPy, and version 7.3, which is HDF5."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._contents import Contents
from .._lazy import permute
from ._arrays import interpret
from ._hdf5 import datasets


def read_matlab(path: Path, variable: str | None, band_axis: int | None) -> Contents:
    """Read a file's numeric variables, those inside structures included."""
    import h5py
    from scipy.io import loadmat

    if h5py.is_hdf5(path):
        arrays = {
            name.replace("/", "."): _as_matlab_shows(data)
            for name, data in datasets(path).items()
            if name[0] != "#" and data.attributes.get("matlab_class") != "char"
        }
    else:
        arrays = dict(_flatten(loadmat(path)))
    return interpret(path, arrays, variable, band_axis, matlab=True)


def _as_matlab_shows(data: Any) -> Any:
    # MATLAB is column-major, so HDF5 lists its axes backwards.
    return permute(data, (2, 1, 0)) if data.ndim == 3 else np.asarray(data).T


def _flatten(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if not isinstance(value, np.ndarray):
            continue
        if value.dtype.names and value.size == 1:
            yield from _flatten({f: value[f].item() for f in value.dtype.names}, f"{prefix}{name}.")
        else:
            yield prefix + name, value
