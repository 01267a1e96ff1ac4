"""Files in and out. It loads neither napari nor Qt.

- In: `read_cube`, `read_labels`, `read_mask`, `read_spectra`, `read_recipe`,
  `read_class_recipe`, `read_gas`; `read` and its `Contents`.
- Out: `write_image`, `write_spectra`, `write_detections`, `write_table`, `write_recipe`,
  `write_quicklook`, `write_cube`, `write_report`, `write_samples`, `write_class_recipe`.
- Many cubes: `run_batch` and `read_batch`, and their `Batch`.

A file that cannot be read raises `ValueError` or `OSError`, naming the file, the cause and
the remedy.
"""

from ._class_recipe import read_class_recipe, write_class_recipe
from ._contents import Contents
from ._gas import read_gas
from ._read import read, read_cube, read_spectra
from ._recipe import read_recipe, write_recipe
from ._samples import read_labels, read_mask
from .batch import Batch, read_batch, run_batch
from .output import (
    write_cube,
    write_detections,
    write_image,
    write_quicklook,
    write_report,
    write_samples,
    write_spectra,
    write_table,
)

__all__ = [
    "Batch", "Contents", "read", "read_batch", "read_class_recipe", "read_cube", "read_gas",
    "read_labels", "read_mask", "read_recipe", "read_spectra", "run_batch", "write_class_recipe",
    "write_cube", "write_detections", "write_image", "write_quicklook", "write_recipe",
    "write_report", "write_samples", "write_spectra", "write_table",
]  # fmt: skip
