"""The table of image formats, and choosing among them: by first bytes before names."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .._contents import Contents
from .._text import PathLike, blaming
from ._capture import capture_headers, read_capture
from ._envi import DATA_SUFFIXES, NEVER_DATA, data_beside, header_beside, is_header, read_envi
from ._envi_header import Header
from ._folder import band_files, read_folder
from ._foreign import refuse_foreign
from ._hdf5 import CLASSIC
from ._matlab import read_matlab
from ._microscopes import read_czi, read_lif, read_nd2
from ._numpy import read_npy, read_npz
from ._products import read_product
from ._tiff import read_picture, read_tiff

Reader = Callable[[Path, str | None, int | None], Contents]


@dataclass(frozen=True)
class Format:
    """A format's name, suffixes and possible first bytes, and its reader.

    The reader takes a path, a variable and a band axis.
    """

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    read: Reader


def _read_envi(path: Path, variable: str | None, band_axis: int | None) -> Contents:
    """Read a pair, given either file. A header may also describe a TIFF."""
    header_path = path if is_header(path) else header_beside(path)
    assert header_path is not None
    with blaming(header_path):
        header = Header.read(header_path)
    if is_header(path):
        path = data_beside(path, header)
        if path.suffix.lower() in TIFF.suffixes:
            with blaming(path):
                return read_tiff(path, variable, band_axis)
    if variable is not None or band_axis is not None:
        raise ValueError("An ENVI header fixes the layout; leave out the variable and band axis.")
    return read_envi(header_path, header, path)


ENVI = Format("ENVI", (".hdr", ".gz", *DATA_SUFFIXES[1:]), (), _read_envi)
TIFF = Format("TIFF", (".tif", ".tiff"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), read_tiff)
FOLDER = Format("folder", (), (), read_folder)
CAPTURE = Format("capture folder", (), (), read_capture)
FORMATS = (
    ENVI,
    TIFF,
    FOLDER,
    CAPTURE,
    Format("MATLAB", (".mat",), (b"MATLAB",), read_matlab),
    Format(
        "HDF5, netCDF",
        (".h5", ".hdf5", ".he5", ".nc", ".nc4"),
        (b"\x89HDF\r\n", *CLASSIC),
        read_product,
    ),
    Format("Zeiss LSM", (".lsm",), (), read_tiff),
    Format("Zeiss CZI", (".czi",), (b"ZISRAWFILE",), read_czi),
    Format("Leica LIF", (".lif",), (), read_lif),
    Format("Nikon ND2", (".nd2",), (b"\xda\xce\xbe\x0a",), read_nd2),
    Format("PNG, JPEG", (), (b"\x89PNG", b"\xff\xd8\xff"), read_picture),
    Format("NumPy", (".npy",), (b"\x93NUMPY",), read_npy),
    Format("NumPy archive", (".npz",), (b"PK\x03\x04",), read_npz),
)
_BY_SUFFIX = {suffix: each for each in FORMATS if each is not ENVI for suffix in each.suffixes}
TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".sig", ".sed", ".asc", ".spc")


def format_of(path: Path) -> Format | None:
    """Return the format of an image file or an ENVI library, or None for any other file."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return CAPTURE if capture_headers(path) else FOLDER
    # Raw values may begin with anything, so a header outranks a chance signature.
    if is_header(path) or (suffix not in (*TEXT_SUFFIXES, *_BY_SUFFIX) and header_beside(path)):
        return ENVI
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise ValueError("It is empty; copy it again.")
    if suffix != ".nd2":
        # An old one begins as JPEG 2000 does.
        refuse_foreign(path, start)
    return next((f for f in FORMATS if start.startswith(f.signatures)), _BY_SUFFIX.get(suffix))


def is_ours(path: PathLike) -> bool:
    """Whether a path looks like an image that we open, judging by names alone."""
    file = Path(path)
    suffix = file.suffix.lower()
    if file.is_dir():
        return bool(band_files(file) or capture_headers(file))
    if not file.is_file() or suffix in NEVER_DATA - {".hdr", *_BY_SUFFIX}:
        return False
    return suffix in (".hdr", ".bsq", ".bil", ".bip", *_BY_SUFFIX) or bool(header_beside(file))


def is_product_folder(folder: Path) -> bool:
    """Whether a folder is laid out as one product, or as one capture of a camera."""
    return bool(capture_headers(folder))
