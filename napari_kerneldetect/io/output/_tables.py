"""Writing tables and lists of objects."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Cube, Detections
from .._provenance import FORMAT_VERSION, VERSION_KEY
from .._text import PathLike
from ._output_set import write_bytes

# A spreadsheet runs a cell that starts with one of these. The quote marks it as text.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def csv_text(heading: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table as CSV, in which text stays text."""

    def cell(value: Any) -> str:
        risky = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
        return f"'{value}" if risky else str(value)

    text = StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerows(map(cell, row) for row in (heading, *rows))
    return text.getvalue()


def write_table(
    path: PathLike, table: Mapping[str, Iterable[Any]], *, like: Cube | None = None
) -> None:
    """Write named columns as CSV, atomically. Text stays text in a spreadsheet.

    Parameters
    ----------
    path : str or Path
        The file to write.
    table : mapping of str to iterable
        Columns of one length.
    like : Cube, optional
        The input, whose files are never overwritten.

    Raises
    ------
    ValueError
        If the columns differ in length, or an input or other data would be replaced.
    OSError
        If it cannot be written. Any earlier file is then left whole.

    Examples
    --------
    >>> write_table("areas.csv", {"name": ["roof"], "area": [12]})
    """
    text = csv_text(list(table), zip(*table.values(), strict=True))
    # Without the mark, Excel takes UTF-8 for the local code page.
    write_bytes(
        path, text.encode("utf-8" if text.isascii() else "utf-8-sig"), like.files if like else ()
    )


def write_detections(
    path: PathLike,
    detections: Detections,
    *,
    columns: Mapping[str, Iterable[Any]] | None = None,
    like: Cube | None = None,
) -> None:
    """Write a list of objects as CSV (.csv) or GeoJSON (.geojson), atomically.

    Parameters
    ----------
    path : str or Path
        Its suffix chooses the format.
    detections : Detections
        GeoJSON needs their georeference, and holds each object's peak as a point in
        longitude and latitude.
    columns : mapping, optional
        More columns, with a value for each object.
    like : Cube, optional
        The input, whose files are never overwritten.

    Raises
    ------
    ValueError
        If the format is unclear, or an input or other data would be replaced.
    OSError
        If it cannot be written. Any earlier file is then left whole.

    Examples
    --------
    >>> write_detections("objects.csv", find_objects([[0, 5, 0]], 1))
    """
    table = {**detections.table, **(columns or {})}
    name, place = Path(path).name, detections.georeference
    if name.lower().endswith(".csv"):
        write_table(path, table, like=like)
        return
    if not name.lower().endswith((".geojson", ".json")):
        raise ValueError(f"{name}: the format is unclear; end the name in .csv or .geojson.")
    if place is None or place.crs is None:
        raise ValueError("GeoJSON needs a cube with a coordinate system; export as CSV instead.")
    from rasterio.warp import transform

    try:
        points = transform(place.crs, "EPSG:4326", detections.table["x"], detections.table["y"])
    except Exception as error:
        raise ValueError(
            f"The positions have no longitude and latitude ({error}); use CSV."
        ) from None
    rows = zip(*(np.asarray(list(column)).tolist() for column in table.values()), strict=True)
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [longitude, latitude]},
            "properties": dict(zip(table, row, strict=True)),
        }
        for longitude, latitude, row in zip(*points, rows, strict=True)
    ]
    collection = {"type": "FeatureCollection", VERSION_KEY: FORMAT_VERSION, "features": features}
    write_bytes(path, json.dumps(collection, indent=1).encode(), like.files if like else ())
