"""Writers. Every file goes through an `OutputSet`, which checks it before anything is written."""

from ._cubes import write_cube
from ._found import found_files, write_drafts
from ._images import image_files, write_image
from ._neighbours import is_own
from ._objects import write_detections
from ._output_set import OutputSet, write_bytes
from ._quicklook import write_quicklook
from ._spectra import write_spectra
from ._tables import write_table

__all__ = [
    "OutputSet", "found_files", "image_files", "is_own", "write_bytes", "write_cube",
    "write_detections", "write_drafts", "write_image", "write_quicklook", "write_spectra",
    "write_table",
]  # fmt: skip
