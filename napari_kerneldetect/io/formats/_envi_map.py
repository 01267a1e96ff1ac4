"""ENVI's ``map info``, read and written as GDAL does."""

import math
import re

from ...core import Georeference
from ...core.errors import InputError
from ._envi_header import Header

# EPSG codes: geographic, and UTM zone 0 in the north.
_DATUMS = {
    "wgs84": (4326, 32600),
    "wgs72": (4322, 32200),
    "northamerica1927": (4267, 26700),
    "northamerica1983": (4269, 26900),
}
_UNITS_PER_DEGREE = {"seconds": 3600, "minutes": 60, "radians": math.pi / 180}
# The North American datums' codes run in order only this far.
_LAST_AMERICAN_ZONE = 22
UNRECTIFIED = (
    "It is georeferenced by control points, which are not copied to the results; warp it to a "
    "map first."
)
_OPTION = re.compile(r"(units|rotation)[\s=]+(.*)", re.IGNORECASE)
# The northings of UTM's latitude band S, from 32 to 40 degrees north. In the south they lie between
# 50 and 58 degrees, where only the zones of Patagonia and the Falklands hold much land.
_BAND_S, _SOUTHERN_LAND_ZONES = (3_530_000, 4_440_000), range(18, 22)


def read_map_info(header: Header, notes: list[str]) -> Georeference | None:
    """Return the header's georeference, if it has a usable one."""
    items = header.items("map info")
    if not items:
        if header.text("geo points"):
            notes.append(UNRECTIFIED)
        return None
    options = {m[1].lower(): m[2] for item in items if (m := _OPTION.fullmatch(item))}
    items = [item for item in items if not _OPTION.fullmatch(item)]
    try:
        col, row, x, y, width, height = numbers = [float(item) for item in items[1:7]]
        angle = float(options.get("rotation", 0))
        if not (all(map(math.isfinite, [*numbers, angle])) and width and height):
            raise ValueError
    except ValueError:
        notes.append("The header's 'map info' cannot be read, so the image has no georeference.")
        return None
    units = options.get("units", "meters")
    x, y, width, height = (
        v / _UNITS_PER_DEGREE.get(units.lower(), 1) for v in (x, y, width, height)
    )
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    x, y = x - (col - 1) * width, y + (row - 1) * height
    transform = (cos * width, sin * width, x, sin * height, -cos * height, y)
    if abs(angle) == 180:
        # GDAL writes a south-up image this way.
        transform = (width, 0.0, x, 0.0, height, y)
    return Georeference(transform, _crs(header, items, units, notes))


def _crs(header: Header, items: list[str], units: str, notes: list[str]) -> str | None:
    import rasterio

    name = items[0].lower()
    codes = _DATUMS.get(re.sub(r"\W", "", items[-1].lower()))
    if name.startswith("geographic") and codes:
        return f"EPSG:{codes[0]}"
    text = header.text("coordinate system string")
    if text:
        try:
            with rasterio.Env():
                return str(rasterio.CRS.from_wkt(text, morph_from_esri_dialect=True).to_wkt())
        except ValueError:
            pass
    if name == "utm" and codes and len(items) == 10 and units.lower().startswith("met"):
        zone, side = items[7], items[8].lower()
        if re.fullmatch("[0-9]{1,2}", zone) and 1 <= int(zone) <= 60:
            south = _is_south(side, int(zone), float(items[4]), notes)
            if not (codes[1] < 32000 and (south or int(zone) > _LAST_AMERICAN_ZONE)):
                return f"EPSG:{codes[1] + 100 * south + int(zone)}"
    if name != "arbitrary" and (crs := _crs_from_gdal(header)):
        return crs
    if name != "arbitrary":
        notes.append(
            f"The projection {items[0]!r} is unknown, so positions have no coordinate system."
        )
    return None


def _is_south(side: str, zone: int, northing: float, notes: list[str]) -> bool:
    """Whether a UTM zone's word or letter, in lower case, means the southern hemisphere."""
    if side == "s" and _BAND_S[0] <= northing <= _BAND_S[1]:
        south = zone in _SOUTHERN_LAND_ZONES
        notes.append(
            f"The UTM zone {zone} S may mean South, or the latitude band S in the north: taken as "
            f"{'South' if south else 'North'}. Write North or South in the header's 'map info'."
        )
        return south
    # Some instruments give the latitude band's letter, of which C to M lie in the south.
    return side in ("south", "s") or (len(side) == 1 and side < "n")


def _crs_from_gdal(header: Header) -> str | None:
    """Let GDAL interpret the rarer projections, from a one-pixel image in memory."""
    import uuid

    import rasterio

    text = "ENVI\nsamples = 1\nlines = 1\nbands = 1\ndata type = 1\ninterleave = bsq\n"
    for name in ("map info", "projection info"):
        text += f"{name} = {{{', '.join(header.items(name))}}}\n"
    folder = uuid.uuid4().hex
    try:
        with (
            rasterio.MemoryFile(text.encode(), dirname=folder, filename="pixel.hdr"),
            rasterio.MemoryFile(bytes(2), dirname=folder, filename="pixel.img") as image,
            image.open(driver="ENVI") as dataset,
        ):
            crs = dataset.crs
    except (OSError, ValueError):
        return None
    return str(crs.to_wkt()) if crs and (crs.is_projected or crs.is_geographic) else None


def map_info_fields(georeference: Georeference) -> dict[str, str]:
    """Return the header fields that georeference an image."""
    import rasterio

    a, b, x, d, e, y = georeference.transform
    width = math.hypot(a, b)
    height = math.hypot(d, e)
    angle = math.degrees(math.atan2(b, a))
    if b == d == 0 and (a < 0 or e > 0):
        width, height, angle = (a, e, 180.0) if e > 0 else (a, -e, 0.0)
    elif math.hypot(b / width - d / height, a / width + e / height) > 1e-9:
        raise InputError("ENVI cannot describe this image's sheared grid; write a GeoTIFF instead.")
    name, rest, fields = "Arbitrary", "", {}
    if georeference.crs:
        crs = rasterio.CRS.from_user_input(georeference.crs)
        code = crs.to_epsg() or 0
        name = "Geographic Lat/Lon" if crs.is_geographic else "Projected"
        rest = ", WGS-84" if code == 4326 else ""
        if code // 100 in (326, 327) and code % 100 <= 60:
            name, rest = "UTM", f", {code % 100}, {'North' if code < 32700 else 'South'}, WGS-84"
        fields["coordinate system string"] = "{" + crs.to_wkt(version="WKT1_ESRI") + "}"
    rest += f", rotation={angle!r}" if angle else ""
    numbers = ", ".join(repr(float(value)) for value in (x, y, width, height))
    return {"map info": f"{{{name}, 1, 1, {numbers}{rest}}}", **fields}
