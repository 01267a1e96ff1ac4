"""Image formats: a module or a few for each, and one table of them."""

from ._arrays import guess_band_axis
from ._envi import DATA_SUFFIXES, ENVI_TYPES, files_of
from ._envi_map import map_info_fields
from ._table import TEXT_SUFFIXES, format_of, is_ours

__all__ = [
    "DATA_SUFFIXES", "ENVI_TYPES", "TEXT_SUFFIXES", "files_of", "format_of", "guess_band_axis",
    "is_ours", "map_info_fields",
]  # fmt: skip
