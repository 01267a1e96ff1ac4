"""Landsat and Sentinel-2 products, which have an image for each band and several of quality."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Cube
from ...core.data import METRES_PER_DEGREE, Illumination, radiance_unit_in_watts
from ...core.errors import InputError
from ...core.types import Array
from .._safe_unpacking import MAX_XML_BYTES, parse_xml
from ..contents import Contents
from ..files import errors_naming_file, read_text, starting_with
from ..lazy import Regridded, Stacked, check_shape
from ._arrays import choose_variable
from ._geotiff import GdalArray, gdal_metadata
from ._quality import QualityMasks

_IMAGES = (".tif", ".tiff", ".jp2")
# Before the collections of 2016, a scene's name was like LT51930231990196XXX01.
_LANDSAT = re.compile(
    r"(L[COET](?:0[4-9]_\w+?|[4-8]\d{13}[A-Z]{3}\d\d))_((?:SR_)?B(\d+)|MTL)", re.IGNORECASE
)
# Each reflective band's edges in nanometres, from the USGS. The panchromatic one is left out.
_OLI = {
    1: (435, 451), 2: (452, 512), 3: (533, 590), 4: (636, 673), 5: (851, 879), 9: (1363, 1384),
    6: (1566, 1651), 7: (2107, 2294),
}  # fmt: skip
_TM = {1: (450, 520), 2: (520, 600), 3: (630, 690), 4: (760, 900), 5: (1550, 1750), 7: (2080, 2350)}
_TM_THERMAL = {6: (10400, 12500)}
# The same in every product of collection 2 at level 2.
_SURFACE_GAIN, _SURFACE_OFFSET = 2.75e-5, -0.2

_SENTINEL = re.compile(r"(.*?)_?(B0[1-9]|B1[0-2]|B8A|SCL)(?:_(\d0m))?", re.IGNORECASE)
_TILE = re.compile(r"T\d\d[A-Z]{3}_\d{8}T\d{6}|S2[A-D]_", re.IGNORECASE)
# Centres and widths in nanometres of Sentinel-2A, from ESA, in the order of the metadata's ids.
_MSI = {
    "B01": (442.7, 21), "B02": (492.4, 66), "B03": (559.8, 36), "B04": (664.6, 31),
    "B05": (704.1, 15), "B06": (740.5, 15), "B07": (782.8, 20), "B08": (832.8, 106),
    "B8A": (864.7, 21), "B09": (945.1, 20), "B10": (1373.5, 31), "B11": (1613.7, 91),
    "B12": (2202.4, 175),
}  # fmt: skip
# Of the three resolutions, this is the one that most bands were measured at.
_DEFAULT_METRES = 20
# From the product's top to a resolution's folder: GRANULE, the tile, IMG_DATA and R20m.
_FOLDER_DEPTH = 4


def _landsat_scenes(path: Path) -> dict[str, dict[int, Path]]:
    """Return the reflective bands of each scene in a folder, or of the one whose MTL this is."""
    match = _LANDSAT.fullmatch(path.stem)
    if path.is_dir():
        files = list(path.iterdir())
    else:
        files = starting_with(path.parent, match[1]) if match and not match[3] else []
    scenes: dict[str, dict[int, Path]] = {}
    for file in sorted(files):
        band = _LANDSAT.fullmatch(file.stem) if file.suffix.lower() in _IMAGES else None
        if band and band[3] and int(band[3]) in _band_edges(band[1]):
            scenes.setdefault(band[1], {})[int(band[3])] = file
    return {name: bands for name, bands in scenes.items() if len(bands) > 1}


def _band_edges(scene: str) -> dict[int, tuple[int, int]]:
    if int(scene[2:4].lstrip("0")[0]) >= 8:
        return _OLI
    # Such a folder has always opened with all seven bands, so they keep their numbers.
    is_old_tm = scene[:2].upper() == "LT" and scene[2] != "0"
    return dict(sorted((_TM | _TM_THERMAL).items())) if is_old_tm else _TM


def is_landsat(path: Path) -> bool:
    """Whether a path is a Landsat scene's folder or metadata file."""
    return bool(_landsat_scenes(path))


def read_landsat(path: Path, variable: str | None, band_axis: int | None) -> Contents:
    """Read the reflective bands as reflectance, or as radiance if the gains give only that."""
    scenes, notes = _landsat_scenes(path), list[str]()
    scene = choose_variable(list(scenes), variable, notes)
    edges = {
        number: band_edges
        for number, band_edges in _band_edges(scene).items()
        if number in scenes[scene]
    }
    files = [scenes[scene][number] for number in edges]
    scene_files = starting_with(files[0].parent, scene)
    documents = sorted(file for file in scene_files if file.stem.upper().endswith("_MTL"))
    surface = "_SR_" in files[0].name.upper()
    metadata: dict[str, Any] = {}
    if documents:
        with errors_naming_file(documents[0]):
            metadata = _landsat_gains(read_text(documents[0], MAX_XML_BYTES), list(edges), surface)
        if "reflectance" not in metadata:
            notes.append(
                "Its values are radiance in W/m2/sr/um, as no reflectance can be computed."
            )
    elif surface and "_02_" in scene:
        metadata = {"scale": _SURFACE_GAIN, "offset": _SURFACE_OFFSET, "reflectance": True}
    else:
        notes.append("The scene's MTL file is not beside it, so its values are as stored.")
    limits = np.array(list(edges.values()), float)
    metadata |= {"wavelengths": limits.mean(axis=1), "widths": np.ptp(limits, axis=1)}
    metadata["band_names"] = [f"B{number}" for number in edges]
    metadata["good_bands"] = [band not in _TM_THERMAL.values() for band in edges.values()]
    names = (scene, *(other for other in scenes if other != scene))
    return _stack_bands(
        documents or [files[0].parent],
        files,
        files[0],
        scene_files,
        metadata,
        notes,
        names if names[1:] else (),
    )


def _landsat_gains(text: str, bands: list[int], surface: bool) -> dict[str, Any]:
    def found(key: str) -> re.Match[str] | None:
        # The text, XML and JSON forms alike. Level 2 lists its own gains before those of level 1.
        return re.search(rf'\b{key}["\s=:>]+([-+.\deE]+)', text)

    def numbers(key: str) -> Array:
        matches = [found(key.format(band)) for band in bands]
        if not all(matches):
            missing = key.format(bands[matches.index(None)])
            raise InputError(f"It lacks {missing}; copy it again, or remove it.")
        return np.array([float(match[1]) for match in matches if match])

    elevation = 90 if surface else numbers("SUN_ELEVATION")[0]
    is_reflective = [found(f"REFLECTANCE_MULT_BAND_{band}") for band in bands]
    has_radiance = found(f"RADIANCE_MULT_BAND_{bands[0]}") or found(f"LMAX_BAND{bands[0]}")
    if elevation > 0 and (surface or all(is_reflective) or not has_radiance):
        sun = math.sin(math.radians(elevation))
        scale, offset = (numbers(f"REFLECTANCE_{part}_BAND_{{}}") / sun for part in ("MULT", "ADD"))
        return {"scale": scale, "offset": offset, "reflectance": True}
    if found(f"LMAX_BAND{bands[0]}"):
        keys = ("LMIN", "LMAX", "QCALMIN", "QCALMAX")
        low, high, first, last = (numbers(f"{key}_BAND{{}}") for key in keys)
        scale = (high - low) / (last - first)
        offset = low - scale * first
    else:
        scale, offset = (numbers(f"RADIANCE_{part}_BAND_{{}}") for part in ("MULT", "ADD"))
    light = Illumination(radiance_unit_in_watts("W/m2/sr/um"), elevation if elevation > 0 else None)
    return {"scale": scale, "offset": offset, "quantity": "radiance", "_illumination": light}


def _sentinel_files(path: Path) -> list[tuple[str, Path]]:
    """Return the bands and the scene classes under a product's folder or beside its XML."""
    if not path.is_dir():
        return _sentinel_files(path.parent) if re.fullmatch(r"MTD_\w+\.xml", path.name) else []
    inner = ("R?0m/*", "IMG_DATA/*", "IMG_DATA/R?0m/*", "GRANULE/*/IMG_DATA/*")
    files = (
        f
        for pattern in ("*", *inner, "GRANULE/*/IMG_DATA/R?0m/*")
        for f in sorted(path.glob(pattern))
    )
    matches = [
        (m, f) for f in files if f.suffix.lower() in _IMAGES if (m := _SENTINEL.fullmatch(f.stem))
    ]
    bands = {match[2].upper() for match, _ in matches}
    # Other sensors have a B02 too, and several dates in one folder are captures.
    is_product = "B8A" in bands or any(_TILE.match(match[1]) for match, _ in matches)
    if not is_product or len(bands - {"SCL"}) < 2 or len({match[1] for match, _ in matches}) > 1:
        return []
    return [(match[2].upper(), file) for match, file in matches]


def is_sentinel(path: Path) -> bool:
    """Whether a path is a Sentinel-2 product, one of its folders, or its metadata file."""
    return bool(_sentinel_files(path))


def read_sentinel(path: Path, variable: str | None, band_axis: int | None) -> Contents:
    """Read all the bands on the grid of one resolution, which the `variable` names."""
    band_files, notes = _sentinel_files(path), list[str]()
    sizes = {file: _pixel_size(file) for _, file in band_files}
    metres = {file: size for file, (size, _) in sizes.items()}
    by_name = {sizes[file][1]: metres[file] for band, file in band_files if band != "SCL"}
    names = sorted(by_name, key=lambda name: abs(by_name[name] - _DEFAULT_METRES))
    chosen = choose_variable(names, variable, notes)
    # Of each band, the image that is nearest that resolution, and the finer of two.
    distances = {
        file: abs(math.log(size / by_name[chosen]) + 0.01) for file, size in metres.items()
    }
    nearest = dict(sorted(band_files, key=lambda pair: -distances[pair[1]]))
    files = [nearest[band] for band in _MSI if band in nearest]
    resampled = [band for band in _MSI if band in nearest and sizes[nearest[band]][1] != chosen]
    if resampled:
        spaced = re.sub("(?=[a-z]+$)", " ", chosen, count=1)
        notes.append(f"The bands {', '.join(resampled)} were resampled to {spaced}.")
    bands = [band for band in _MSI if band in nearest]
    centres, widths = np.transpose([_MSI[band] for band in bands])
    metadata: dict[str, Any] = {"wavelengths": centres, "widths": widths, "band_names": bands}
    folders = files[0].parents[: _FOLDER_DEPTH + 1]
    document = next((file for folder in folders for file in folder.glob("MTD_MSIL*.xml")), None)
    if document is None:
        notes.append(
            "The product's MTD_MSIL*.xml was not found, so the values are as stored: reflectance "
            "x10000, to which products since January 2022 add 1000."
        )
    else:
        with errors_naming_file(document):
            metadata |= _sentinel_gains(parse_xml(document), bands)
    grid = next(file for file in files if sizes[file][1] == chosen)
    first = path if path.is_dir() else path.parent
    classes = (file for folder in folders[:3] for file in folder.glob("QI_DATA/MSK_CLASSI_B00.*"))
    masks = [nearest["SCL"]] if "SCL" in nearest else [*classes][:1]
    names.sort(key=lambda name: name != chosen)
    source_paths = [first, *([document] if document else [])]
    return _stack_bands(
        source_paths, files, grid, masks, metadata, notes, tuple(names) if names[1:] else ()
    )


def _pixel_size(file: Path) -> tuple[float, str]:
    """Return about how many metres a pixel spans, and its size in the map's own unit as a name."""
    from rasterio.crs import CRS

    with errors_naming_file(file):
        place = gdal_metadata(GdalArray(file), [])[0].get("georeference")
    crs = CRS.from_user_input(place.crs) if place and place.crs else None
    size = math.hypot(place.transform[1], place.transform[4]) if place else _DEFAULT_METRES
    if crs and crs.is_geographic:
        return size * METRES_PER_DEGREE, f"{size:.4g}deg"
    match = re.search(r"_(\d0)m$", file.stem)
    metres = float(match[1]) if match else size * (crs.units_factor[1] if crs else 1)
    return metres, f"{metres:g}m"


def _sentinel_gains(root: Any, bands: list[str]) -> dict[str, Any]:
    def values(*tags: str) -> list[Any]:
        return [element for tag in tags for element in root.iterfind(f".//{{*}}{tag}")]

    divisors = values("BOA_QUANTIFICATION_VALUE", "QUANTIFICATION_VALUE")
    if not divisors or not float(divisors[0].text) > 0:
        raise InputError("It states no QUANTIFICATION_VALUE; copy it again, or remove it.")
    scale, order = 1 / float(divisors[0].text), list(_MSI)
    offsets = {
        int(element.get("band_id")): float(element.text)
        for element in values("BOA_ADD_OFFSET", "RADIO_ADD_OFFSET")
    }
    centres = {
        int(element.get("bandId")): float(text)
        for element in values("Spectral_Information")
        if (text := element.findtext(".//{*}CENTRAL"))
    }
    return {
        "scale": scale,
        "offset": [offsets.get(order.index(band), 0) * scale for band in bands],
        "wavelengths": [centres.get(order.index(band), _MSI[band][0]) for band in bands],
        "reflectance": True,
    }


def _stack_bands(
    source_paths: list[Path],
    files: list[Path],
    grid: Path,
    mask_files: list[Path],
    metadata: dict[str, Any],
    notes: list[str],
    variables: tuple[str, ...],
) -> Contents:
    """Stack the bands on the pixels of the file `grid`. `source_paths[0]` reopens the product."""
    with errors_naming_file(grid):
        grid_image = GdalArray(grid)
        check_shape(grid_image.shape)
        georeference = gdal_metadata(grid_image, notes)[0].get("georeference")
    parts = []
    for file in files:
        with errors_naming_file(file):
            image = GdalArray(file)
            same_grid = image.shape[:2] == grid_image.shape[:2]
            parts.append(image if same_grid else Regridded(image, grid_image.shape, 0))
            if image.shape[2] != 1 or not image.covers(grid_image):
                raise InputError(
                    f"It is not a single band that covers the same ground as {grid.name}; "
                    "move it out of the folder."
                )
    masks = QualityMasks(mask_files, grid_image.shape)
    paths = tuple(map(str, (*source_paths, *files, *masks.files)))
    cube = Cube(
        Stacked(parts),
        **metadata,
        nodata=0,
        _zero_in_any_band=True,
        georeference=georeference,
        files=paths,
        notes=tuple(notes),
    )
    return Contents(cube, masks, variables=variables)
