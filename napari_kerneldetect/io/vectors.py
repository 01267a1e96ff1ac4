"""Points, lines and polygons from a geographic information system, as pixels of a cube."""

import re
import shutil
import struct
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from ..core import Cube
from ..core.data import is_geographic, longitude_shift, map_grid
from ..core.errors import InputError
from ..core.types import Array
from ._geojson import checked_geojson
from ._plain_path import plain_path
from ._regions import read_regions
from .pictures import colour_in

VECTOR_SUFFIXES = (".geojson", ".shp", ".gpkg")
# GDAL would follow whatever a file of another format points to, so the first bytes must fit.
_MAGIC_BYTES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3"}
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_TEXT_SIGNATURES = {".xml": b"<RegionsOfInterest", ".json": b'"FeatureCollection"'}
_CLASS_ATTRIBUTES = (
    "class",
    "material",
    "classname",
    "class_name",
    "label",
    "class_id",
    "classid",
    "name",
)
_GEOMETRY_TYPES = ("Point", "LineString", "Polygon")
_LabelledShapes = list[tuple[dict[str, Any], int]]


def is_vector(path: Path) -> bool:
    """Whether a file holds vectors, by its name or, where that is unclear, by its start."""
    signature = _TEXT_SIGNATURES.get(path.suffix.lower())
    if signature and path.is_file():
        with path.open("rb") as file:
            return signature in file.read(4096).replace(b"\0", b"")
    return path.suffix.lower() in VECTOR_SUFFIXES


def vector_files(path: Path) -> tuple[str, ...]:
    """Return the files that make up the vectors."""
    # While QGIS has a GeoPackage open, the latest edits are in SQLite's log beside it.
    suffixes = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else (f"{path.suffix}-wal",)
    spellings = (
        (path.with_suffix(suffix), path.with_suffix(suffix.upper())) for suffix in suffixes
    )
    sidecars = (next(filter(Path.exists, pair), None) for pair in spellings)
    return str(path), *(str(file) for file in sidecars if file)


def _parse_wkb(binary: bytes, offset: int = 0) -> tuple[list[dict[str, Any]], int]:
    """Return the simple geometries in 2-D well-known binary, and the offset of its end."""
    order = "<" if binary[offset] else ">"
    kind, offset = struct.unpack_from(f"{order}I", binary, offset + 1)[0], offset + 5

    def count() -> int:
        nonlocal offset
        offset += 4
        return int(struct.unpack_from(f"{order}I", binary, offset - 4)[0])

    def points(number: int) -> Any:
        nonlocal offset
        offset += 16 * number
        return (
            np.frombuffer(binary, f"{order}f8", 2 * number, offset - 16 * number)
            .reshape(-1, 2)
            .tolist()
        )

    if kind in (1, 2, 3):
        if kind == 1:
            coordinates = points(1)[0]
        elif kind == 2:
            coordinates = points(count())
        else:
            coordinates = [points(count()) for _ in range(count())]
        return (
            [{"type": _GEOMETRY_TYPES[kind - 1], "coordinates": coordinates}] if coordinates else []
        ), offset
    if kind > 7:
        raise InputError("It holds curves or surfaces; save it again with plain polygons.")
    parts = []
    for _ in range(count()):
        members, offset = _parse_wkb(binary, offset)
        parts += members
    return parts, offset


def _feature_classes(
    fields: dict[str, Array], count: int, attribute: str | None, notes: list[str]
) -> tuple[Array, dict[int, str]]:
    """Return each feature's class number, or -1 for none, and the names of the classes."""
    if attribute is None:
        lower = {name.lower(): name for name in fields}
        attribute = next((lower[name] for name in _CLASS_ATTRIBUTES if name in lower), None)
        if attribute is None:
            if fields:
                notes.append(
                    f"Its features are one class. To split them, name one of {', '.join(fields)}."
                )
            return np.ones(count, int), {}
        notes.append(f"The classes were taken from its attribute {attribute!r}.")
    if attribute not in fields:
        raise InputError(
            f"It has no attribute {attribute!r}; choose from {', '.join(fields) or 'none'}."
        )
    values = fields[attribute]
    has_class = np.array(
        [value is not None and value == value and value != "" for value in values], bool
    )
    if not has_class.all():
        notes.append(f"{(~has_class).sum()} features have no {attribute}: left out.")
    if values.dtype.kind in "uif" and all(
        0 <= v < 2**31 - 1 and v % 1 == 0 for v in values[has_class]
    ):
        return np.where(has_class, values, -1).astype(int), {}
    names = sorted({str(value) for value in values[has_class]})
    normalised = [
        re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) for name in names
    ]
    alike = [
        name
        for name, spelling in zip(names, normalised, strict=True)
        if normalised.count(spelling) > 1
    ]
    if alike:
        notes.append(
            f"The classes {', '.join(map(repr, alike))} differ only in case, spaces or "
            "punctuation, and were kept apart. If they are one, give them one spelling."
        )
    numbers = [
        names.index(str(v)) + 1 if ok else -1 for v, ok in zip(values, has_class, strict=True)
    ]
    return np.array(numbers, int), dict(enumerate(names, 1))


def rasterise(
    path: Path, like: Cube, attribute: str | None, notes: list[str]
) -> tuple[Array, dict[int, str], dict[int, str]]:
    """Return the class at each pixel's centre, or -1, and the classes' names and colours."""
    labels = np.full(like.shape[:2], -1, np.int32)
    if path.suffix.lower() == ".xml":
        regions = read_regions(path, like.shape[:2], notes)
        region_names = list(dict.fromkeys(region.name for region in regions))
        if attribute is not None and attribute not in region_names:
            raise InputError(
                f"It has no region {attribute!r}; choose from {', '.join(region_names)}."
            )
        names = dict(enumerate(region_names if attribute is None else [attribute], 1))
        marked = [
            (r, region_names.index(r.name) + 1 if attribute is None else 1)
            for r in regions
            if attribute in (None, r.name)
        ]
        for crs in dict.fromkeys(region.crs for region, _ in marked):
            geometries = [(region.shape, number) for region, number in marked if region.crs == crs]
            if crs is None:
                _burn_shapes(labels, geometries, (1, 0, 0, 0, 1, 0), notes)
            else:
                _burn_map_shapes(labels, geometries, crs, like, notes)
        numbers = set(names)
        colours = {n: region.colour for region, n in marked if region.colour}
    else:
        geometries, crs, names, colours = _features(path, attribute, notes)
        _burn_map_shapes(labels, geometries, crs, like, notes)
        numbers = {number for _, number in geometries}
    missing_classes = sorted(numbers - set(np.unique(labels).tolist()))
    if missing_classes:
        absent = ", ".join(names.get(number, str(number)) for number in missing_classes)
        notes.append(f"These classes mark no pixel of the cube: {absent}.")
    return labels, names, colours


def _first_layer(path: Path, notes: list[str]) -> Any:
    """Return what `pyogrio.raw.read` gives for a file."""
    import pyogrio

    suffix = path.suffix.lower()
    if suffix.endswith("json"):
        return pyogrio.raw.read(checked_geojson(path, notes), layer=0, force_2d=True)
    with path.open("rb") as file:
        if not file.read(32).startswith(_MAGIC_BYTES[suffix]):
            raise InputError(f"It is not a valid {path.suffix} file; export it again.")
    with plain_path(suffix) as copy:
        for part in map(Path, vector_files(path)):
            shutil.copyfile(part, copy.with_suffix(part.suffix.lower()))
        layers = pyogrio.list_layers(copy)
        if len(layers) > 1:
            notes.append(f"Of its {len(layers)} layers, {layers[0][0]} was taken.")
        return pyogrio.raw.read(copy, layer=0, force_2d=True)


def _features(
    path: Path, attribute: str | None, notes: list[str]
) -> tuple[_LabelledShapes, str | None, dict[int, str], dict[int, str]]:
    """Return the geometries with their classes, their system, and names and colours."""
    metadata, _, geometry, columns = _first_layer(path, notes)
    if geometry is None or not len(geometry):
        raise InputError("It holds no feature; draw some, and export it again.")
    numbers, names = _feature_classes(
        dict(zip(metadata["fields"], columns, strict=True)), len(geometry), attribute, notes
    )
    pairs = [
        (part, n)
        for binary, n in zip(geometry, numbers.tolist(), strict=True)
        if binary and n >= 0
        for part in _parse_wkb(binary)[0]
    ]
    unread = sum(not (binary and _parse_wkb(binary)[0]) for binary in geometry)
    if unread:
        notes.append(f"{unread} of its features have malformed coordinates or none: left out.")
    fields = zip(metadata["fields"], columns, strict=True)
    colour_texts = next(
        (column for name, column in fields if name.lower() in ("color", "colour")), ()
    )
    colours = {
        n: c
        for n, text in zip(numbers.tolist(), colour_texts, strict=False)
        if (c := colour_in(text))
    }
    return pairs, metadata["crs"], names, colours


def _burn_map_shapes(
    labels: Array, marked: _LabelledShapes, crs: str | None, like: Cube, notes: list[str]
) -> None:
    """Rasterise geometries in map coordinates into the cube's `labels`, in place."""
    from rasterio.warp import transform_geom

    place = like.georeference
    if place is None:
        raise InputError("The cube has no georeference to place vectors by; give a mask image.")
    if not (crs and place.crs):
        notes.append("It or the cube states no coordinate system, so they were taken to share one.")
    elif marked:
        try:
            shapes = transform_geom(crs, place.crs, [shape for shape, _ in marked])
        except Exception as error:
            raise InputError(
                f"It cannot be put on the cube's map ({error}); check its coordinate system."
            ) from None
        marked = [(shape, number) for shape, (_, number) in zip(shapes, marked, strict=True)]
    grid = map_grid(place, like.shape)
    if is_geographic(place.crs):
        centre = float(grid.place.to_map(grid.size[0] / 2, grid.size[1] / 2)[0])
        marked = [(_turned_towards(shape, centre), number) for shape, number in marked]
    # Shapes in another coordinate system may have been marked already.
    cells = grid.values_on_cells(labels, -1).copy()
    _burn_shapes(cells, marked, grid.place.transform, notes)
    areas = any(shape["type"].endswith("Polygon") for shape, _ in marked)
    marks = grid.marks_on_pixels(cells, areas=areas)
    np.copyto(labels, marks, where=marks >= 0)


def _turned_towards(shape: dict[str, Any], longitude: float) -> dict[str, Any]:
    """Move each ring or line by whole turns of the globe, since a grid may run from 0 to 360."""

    def turned(nested: Any) -> Any:
        if not (np.isscalar(nested[0]) or np.isscalar(nested[0][0])):
            return [*map(turned, nested)]
        points = np.array(nested, float)
        points[..., 0] += longitude_shift(longitude, points[..., 0].mean())
        return points.tolist()

    return {"type": shape["type"], "coordinates": turned(shape["coordinates"])}


def _burn_shapes(
    labels: Array, marked: _LabelledShapes, transform: tuple[float, ...], notes: list[str]
) -> None:
    from rasterio import Affine
    from rasterio.features import bounds, rasterize

    grid = Affine(*transform)
    # A polygon that holds no pixel's centre still selects the pixel under it, as a drawing does.
    shapes = [shape for shape, _ in marked]
    boxes = [np.reshape(bounds(shape), (2, 2)) for shape in shapes]
    side = abs(grid.determinant) ** 0.5
    tiny = [
        ({"type": "Point", "coordinates": box.mean(axis=0).tolist()}, shape_index)
        for shape_index, box in enumerate(boxes)
        if np.ptp(box, axis=0).max() < side
    ]
    if not marked:
        return
    # The last and the first shape at each pixel.
    indexed_shapes = [*tiny, *zip(shapes, range(len(shapes)), strict=True)]
    last, first = (
        rasterize(ordered, labels.shape, -1, transform=grid, dtype="int32")
        for ordered in (indexed_shapes, indexed_shapes[::-1])
    )
    covered, numbers = last >= 0, np.array([number for _, number in marked])
    labels[covered] = numbers[last[covered]]
    classes = numbers[last], numbers[first]
    shared = covered & (classes[0] != classes[1])
    # A third class may lie between the first and the last shape of a pixel.
    for number in np.unique(numbers) if (first != last).any() else ():
        own = [(shape, 1) for shape, index in indexed_shapes if numbers[index] == number]
        shared |= (rasterize(own, labels.shape, transform=grid, dtype="uint8") > 0) & (
            classes[0] != number
        )
    if shared.any():
        notes.append(
            f"{shared.sum()} pixels lie where shapes of different classes overlap: left out."
        )
        labels[shared] = -1
    unused = len(shapes) - len(np.union1d(first[covered], last[covered]))
    if unused and covered.any():
        notes.append(
            f"{unused} of its {len(shapes)} shapes add no pixel: they lie off the cube, between "
            "the pixels' centres, or under others."
        )
