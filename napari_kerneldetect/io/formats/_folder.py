"""A folder of one-band images, as the bands of one cube."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Cube
from ...core.data import informative_band_names, wavelengths_from_names
from ...core.errors import InputError
from ...core.types import Array
from ..contents import Contents
from ..files import errors_naming_file, natural_order
from ..lazy import Stacked, check_shape
from ._arrays import choose_variable
from ._drone_counts import corrected_counts
from ._geotiff import GdalArray, gdal_metadata
from ._quality import is_quality_image
from ._xmp import CameraBand, camera_band

_TIFFS, _PICTURES = (".tif", ".tiff", ".jp2"), (".png", ".jpg", ".jpeg", ".bmp")
# What cameras call their bands, in rising wavelength.
_COLOURS = (
    "uv|ultraviolet", "coastal", "b|blu|blue", "g|gre|green", "yellow", "r|red",
    "re|reg|eir|red.?edge", "n|nir|ir", "swir", "mwir", "lwir|tir|thermal",
)  # fmt: skip
# Name endings of images that are stored with the bands but are not bands.
_NON_BAND_NAME = re.compile(
    r"(^|[ _.-])(qa\w*|scl|aot|wvp|tci|udm2?|f?masks?|clouds?|gt|(ground_?)?truth|labels?)"
    r"(_\d+m)?$",
    re.IGNORECASE,
)
_MAX_MAP_BYTES = 32 << 20
_SHARED_FIELDS = {"nodata": "no-data value", "georeference": "place on the map"}


def _in_natural_order(files: list[Path]) -> list[Path]:
    by_name = {str(file.with_suffix("")) + f" {file.suffix}": file for file in files}
    return [by_name[name] for name in natural_order(by_name)]


def band_files(folder: Path) -> list[Path]:
    """Return a folder's TIFFs and JPEG 2000 images, or else its pictures."""
    files = [file for file in folder.iterdir() if not file.name.startswith(".")]
    tiffs, pictures = (
        [f for f in files if f.suffix.lower() in ends] for ends in (_TIFFS, _PICTURES)
    )
    return tiffs if len(tiffs) > 1 or len(pictures) < 2 else pictures


def _split_name(file: Path) -> tuple[str, str]:
    """Split a file's name into the capture's name and the band's name."""
    match = re.fullmatch(r"(.*?)[_ -](red.?edge|[^_ -]+)", file.stem, re.IGNORECASE)
    return (match[1], match[2].lower()) if match else ("", file.stem.lower())


def _without_maps(files: list[Path], notes: list[str]) -> tuple[list[Path], dict[str, Array]]:
    """Return the files that are neither quality images nor truth, and the latter as maps."""
    name_patterns = Counter(re.sub(r"\d+", "", file.stem) for file in files)
    non_bands = [file for file in files if _NON_BAND_NAME.search(file.stem)]
    # Only a file that is named unlike the others is read to see whether it is two-valued.
    unusual = [
        f for f in files if f not in non_bands and name_patterns[re.sub(r"\d+", "", f.stem)] == 1
    ]
    maps, left_out = {}, non_bands if len(non_bands) < len(files) else []
    for file in (file for file in (*left_out, *unusual) if file.stat().st_size < _MAX_MAP_BYTES):
        with errors_naming_file(file):
            image = GdalArray(file)
            if image.shape[2] == 1 and image.dtype == np.uint8 and not is_quality_image(file):
                values = image[:][..., 0]
                if len(np.unique(values)) == 2:
                    maps[file.stem] = (values > values.min()).astype(np.uint8)
    if 2 * len(maps) >= len(files):
        maps = {}
    left_out = [file for file in files if file in left_out or file.stem in maps]
    if left_out:
        listed = ", ".join(file.name for file in left_out[:8])
        notes.append(
            f"These are masks or quality images, and were left out of the bands: {listed}."
        )
    return [file for file in files if file not in left_out], maps


def _identities(bands: dict[Path, CameraBand]) -> dict[str, list[Any]]:
    """Return each way to tell which capture each file is of, the most reliable first."""
    centres, stems = [band.centre for band in bands.values()], [file.stem for file in bands]
    count = len(set(centres))
    numbers = [int((re.findall(r"\d+", stem) or [0])[-1]) for stem in stems]
    repeating = centres == centres[:count] * (len(centres) // count)
    consecutive = all(numbers[i] == numbers[i - 1] + 1 for i in range(len(stems)) if i % count)
    identities: dict[str, list[Any]] = {
        "tag": [band.capture for band in bands.values()],
        "prefix": [_split_name(file)[0] for file in bands],
    }
    if all(stem.upper().startswith("DJI_") for stem in stems):
        # DJI's Phantom numbers a capture's files 0011 to 0015, and the next one's from 0021.
        identities["decade"] = [stem[:-1] for stem in stems]
    if repeating and consecutive:
        # Mere order is an identity only where no file is missing.
        identities["order"] = [index // count + 1 for index in range(len(stems))]
    if len(centres) == count:
        identities["the only capture"] = [1] * count
    return identities


def _captures_of(bands: dict[Path, CameraBand]) -> dict[str, dict[float, Path]]:
    """Return each capture's files by wavelength, by the first identity that tells them apart."""
    identities = _identities(bands)
    for kind, keys in identities.items():
        groups: dict[Any, dict[float, Path]] = {}
        for key, (file, band) in zip(keys, bands.items(), strict=True):
            groups.setdefault(key, {})[band.centre] = file
        no_band_twice = sum(map(len, groups.values())) == len(bands)
        # A camera may give each lens its own identifier, which groups nothing.
        if all(keys) and no_band_twice and len(groups) < len(bands):
            by_prefix = kind in ("tag", "prefix") and len({*identities["prefix"]}) == len(groups)
            firsts = (next(iter(group.values())) for group in groups.values())
            names = (_split_name(file)[0] if by_prefix else file.stem for file in firsts)
            return dict(zip(names, groups.values(), strict=True))
    raise InputError(
        "It holds several captures, but files are missing, and neither their tags nor their names "
        "say which belong together; put one capture in a folder of its own."
    )


def _order_by_xmp(
    files: list[Path], variable: str | None, notes: list[str]
) -> tuple[list[Path], dict[str, Any], tuple[str, ...]]:
    """Order a drone's images by XMP wavelength. Also return band metadata and capture names."""
    bands = {}
    for file in files:
        with errors_naming_file(file):
            band = camera_band(file)
            if band:
                bands[file] = band
    if len(bands) < 2:
        return files, {}, ()
    captures = _captures_of(bands)
    name = choose_variable(list(captures), variable if len(captures) > 1 else None, notes)
    ordered = [file for _, file in sorted(captures[name].items())]
    if lacking := {band.centre for band in bands.values()} - set(captures[name]):
        listed = ", ".join(f"{centre:g}" for centre in sorted(lacking))
        notes.append(f"The capture {name} lacks the files of its bands at {listed} nm.")
    sizes = [GdalArray(file).shape for file in ordered]
    common_size = Counter(sizes).most_common(1)[0][0]
    same_size = [file for file, size in zip(ordered, sizes, strict=True) if size == common_size]
    left_out = [
        file.name for file in files if file not in (bands if file not in ordered else same_size)
    ]
    if left_out:
        notes.append(
            "These state no band or have another size, and were left out: "
            f"{', '.join(left_out[:8])}."
        )
    centres, widths, titles, _ = zip(*(bands[file] for file in same_size), strict=True)
    metadata = {"wavelengths": centres, "widths": widths if all(widths) else None}
    others = [other for other in captures if other != name]
    return (
        same_size,
        metadata | {"band_names": informative_band_names(titles)},
        (name, *others) if others else (),
    )


def _one_capture(
    files: list[Path], variable: str | None, notes: list[str]
) -> tuple[list[Path], tuple[str, ...]]:
    """Return the bands of one capture in order, and the captures' names if there are several."""
    captures: dict[str, list[Path]] = {}
    for file in files:
        captures.setdefault(_split_name(file)[0], []).append(file)
    # A file that has the name of a whole capture is its preview or its labels.
    captures = {
        n: capture_bands
        for n, group in captures.items()
        if (capture_bands := [f for f in group if len(captures.get(f.stem, ())) < 2])
    }
    bands = {n: {_split_name(file)[1] for file in group} for n, group in captures.items()}
    complete = max(bands.values(), key=len, default=set())
    names: tuple[str, ...] = ()
    if len(captures) > 1 and len(complete) > 1 and all(own <= complete for own in bands.values()):
        name = choose_variable(list(captures), variable, notes)
        if lacking := complete - bands[name]:
            notes.append(f"The capture {name} lacks the bands {', '.join(sorted(lacking))}.")
        names, captures = (name, *(n for n in captures if n != name)), {name: captures[name]}
    elif extra := [f.name for f in files if not any(f in group for group in captures.values())]:
        notes.append(f"These are not bands, and were left out: {', '.join(extra[:8])}.")
    files = _in_natural_order([file for group in captures.values() for file in group])
    if files[0].suffix.lower() in _TIFFS:
        return files, names
    coloured = [file for file in files if GdalArray(file).shape[2] > 1]
    if coloured:
        listed = ", ".join(file.name for file in coloured[:8])
        notes.append(f"These are in colour, and were left out: {listed}.")
    files = [file for file in files if file not in coloured]
    ranks = [
        [rank for rank, words in enumerate(_COLOURS) if re.fullmatch(words, _split_name(f)[1])]
        for f in files
    ]
    if files and all(ranks):
        files = [file for _, file in sorted(zip(ranks, files, strict=True))]
        notes.append(f"The bands are in the order {', '.join(_split_name(f)[1] for f in files)}.")
    return files, names


def read_folder(path: Path, variable: str | None, band_axis: int | None) -> Contents:
    """Read a folder of one-band images as the bands of a cube, in natural order."""
    notes: list[str] = []
    if any((path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
        raise InputError("It is a Zarr store; open it with zarr, and give the array to core.Cube.")
    files = _in_natural_order(band_files(path))
    files, maps = _without_maps(files, notes)
    files, camera_metadata, names = _order_by_xmp(files, variable, notes)
    if files and not camera_metadata:
        files, names = _one_capture(files, variable, notes)
    if len(files) < 2:
        raise InputError(
            "It holds fewer than two TIFFs, or grey PNGs or JPEGs; choose a folder with one for "
            "each band."
        )
    parts, file_metadata = [], []
    for file in files:
        with errors_naming_file(file):
            parts.append(GdalArray(file))
            check_shape(parts[-1].shape)
            file_metadata.append(gdal_metadata(parts[-1], [])[0])
            if parts[-1].shape != (*parts[0].shape[:2], 1):
                raise InputError(
                    f"It has the shape {parts[-1].shape}, not one band of {parts[0].shape[:2]}; "
                    "move it out of the folder."
                )
            for name, description in _SHARED_FIELDS.items():
                if repr(file_metadata[-1].get(name)) != repr(file_metadata[0].get(name)):
                    raise InputError(
                        f"Its {description} differs from that of {files[0].name}; make them the "
                        "same, or move it out of the folder."
                    )
    metadata = {name: v for name, v in file_metadata[0].items() if name in _SHARED_FIELDS}
    metadata["wavelengths"] = wavelengths_from_names([file.stem for file in files], notes)
    metadata["band_names"] = informative_band_names([file.stem for file in files])
    for name, default in (("wavelengths", None), ("widths", None), ("scale", [1]), ("offset", [0])):
        values: list[Any] = [fields.get(name, default) for fields in file_metadata]
        if all(value is not None for value in values):
            metadata[name] = np.concatenate(values)
    metadata |= {"data": Stacked(parts)} | camera_metadata
    if camera_metadata and np.all(metadata["scale"] == 1):
        metadata |= corrected_counts(files, parts, notes)
    # Each file declares its no-data value for its own band.
    cube = Cube(
        **metadata, _zero_in_any_band=True, files=tuple(map(str, files)), notes=tuple(notes)
    )
    maps = {name: mask for name, mask in maps.items() if mask.shape == cube.shape[:2]}
    return Contents(cube, maps, variables=names)
