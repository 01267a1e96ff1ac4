"""Writing spectra as CSV or as an ENVI library."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core import Spectra
from .._provenance import FORMAT_VERSION, LEVEL_KEY, REFLECTANCE_KEY, VERSION_KEY
from .._text import PathLike
from ._atomic import write_text
from ._envi import envi_pair, write_envi
from ._tables import csv_text


def write_spectra(path: PathLike, spectra: Spectra) -> list[Path]:
    """Write spectra as CSV (.csv) or an ENVI library (.sli, .hdr), atomically.

    Returns
    -------
    list of Path
        The files written.
    """
    file = Path(path)
    ours = {
        VERSION_KEY: FORMAT_VERSION,
        LEVEL_KEY: spectra.scene_level,
        REFLECTANCE_KEY: 1 if spectra.reflectance else None,
    }
    if file.suffix.lower() in (".sli", ".hdr"):
        pair = envi_pair(file, ".sli")
        fields: dict[str, Any] = {
            "file type": "ENVI Spectral Library",
            "spectra names": spectra.names,
        }
        if spectra.wavelengths is not None:
            fields |= {
                "wavelength units": "Nanometers",
                "wavelength": spectra.wavelengths,
                "fwhm": spectra.widths,
            }
        write_envi(pair, spectra.values[..., None], fields | ours, spectra.files)
        return list(pair)
    if file.suffix.lower() not in (".csv", ".txt"):
        raise ValueError(f"{file.name}: the format is unclear; end the name in .csv or .sli.")
    heading, columns = ["band"], [np.arange(1, spectra.values.shape[1] + 1)]
    if spectra.wavelengths is not None:
        heading, columns = ["wavelength (nm)"], [spectra.wavelengths]
        if spectra.widths is not None:
            heading, columns = [*heading, "fwhm (nm)"], [*columns, spectra.widths]
    names = [" ".join(name.split()) for name in spectra.names]
    comments = "".join(f"# {key}: {value}\n" for key, value in ours.items() if value is not None)
    rows = zip(*columns, *spectra.values, strict=True)
    write_text(file, "\ufeff" + comments + csv_text([*heading, *names], rows), spectra.files)
    return [file]
