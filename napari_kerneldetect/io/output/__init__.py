"""Writers. Every file goes through an `OutputSet`, which checks it before anything is written."""

from ._atomic import check_outputs, replacing, write_text
from ._images import image_files, write_image
from ._quicklook import write_quicklook
from ._spectra import write_spectra
from ._tables import write_detections, write_table

__all__ = [
    "check_outputs", "image_files", "replacing", "write_detections", "write_image",
    "write_quicklook", "write_spectra", "write_table", "write_text",
]  # fmt: skip
