"""The command on cubes larger than its heap. Linux only; it needs 20 GB of temporary space."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from napari_kerneldetect import core, io

from .speed import BANDS, materials, seconds, tiled
from .tables import show

_ROWS, _COLUMNS, _REPEATS = 2560, 2600, 10
CAPPED = (
    "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (1 << 30,) * 2)\n"
    "from napari_kerneldetect.cli import main; sys.exit(main())"
)


def write_header(path: Path, shape: tuple[int, ...], layout: str = "bip", kind: int = 4) -> None:
    fields = "lines = {}\nsamples = {}\nbands = {}".format(*shape)
    path.with_suffix(".hdr").write_text(
        f"ENVI\n{fields}\ndata type = {kind}\ninterleave = {layout}\n"
    )


def write_raw(path: Path, strip: np.ndarray, repeats: int, layout: str = "bip") -> Path:
    """Write a float32 or int16 strip again and again, as an ENVI file."""
    pieces = {"bsq": np.moveaxis(strip, 2, 0), "bil": [strip.transpose(0, 2, 1)], "bip": [strip]}
    with path.open("wb") as file:
        for piece in pieces[layout]:
            file.writelines([piece.tobytes()] * repeats)
    shape = (len(strip) * repeats, *strip.shape[1:])
    write_header(path, shape, layout, 4 if strip.dtype.kind == "f" else 2)
    return path


def _write_tiff(path: Path, strip: np.ndarray, **layout: object) -> Path:
    """Compress the strip once, and repeat its bytes."""
    import tifffile

    options = {"photometric": "minisblack", "planarconfig": "contig", "compression": "zlib"}
    tifffile.imwrite(path, strip, compressionargs={"level": 1}, **options, **layout)
    packed = [*_tiff_segments(path)] * _REPEATS
    shape = (_ROWS, *strip.shape[1:])
    tifffile.imwrite(path, iter(packed), shape=shape, dtype="f4", bigtiff=True, **options, **layout)
    return path


def _write_hdf5(path: Path, strip: np.ndarray, **filters: object) -> Path:
    import h5py

    with h5py.File(path, "w") as file:
        shape = (_ROWS, *strip.shape[1:])
        cube = file.create_dataset("cube", shape, "f4", chunks=(32, 130, BANDS), **filters)
        cube[: len(strip)] = strip
        for row in range(len(strip), _ROWS, 32):
            for col in range(0, _COLUMNS, 130):
                skipped, raw = cube.id.read_direct_chunk((row % len(strip), col, 0))
                cube.id.write_direct_chunk((row, col, 0), raw, skipped)
    return path


def _tiff_segments(path: Path) -> Iterator[bytes]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        segments = file.filehandle.read_segments(page.dataoffsets, page.databytecounts)
        yield from (raw for raw, _ in segments)


def _decompress(path: Path) -> None:
    """Unpack a file once and keep nothing: a TIFF on all cores, and HDF5 as h5py does."""
    import h5py
    import tifffile
    from imagecodecs import deflate_decode

    if path.suffix == ".h5":
        with h5py.File(path) as file:
            for top in range(0, _ROWS, 32):
                file["cube"][top : top + 32]
        return
    with tifffile.TiffFile(path) as file, ThreadPoolExecutor(os.cpu_count()) as pool:
        page = file.pages.first

        def inflate(offset: int, count: int) -> int:
            raw = os.pread(file.filehandle.fileno(), count, offset)
            return len(deflate_decode(raw, out=4 * int(np.prod(page.chunks))))

        sum(pool.map(inflate, page.dataoffsets, page.databytecounts))


def _timed(line: str, path: Path) -> float:
    """Return the time of a command on a cube, with its heap capped."""
    # Or the system would still be writing the last file.
    os.sync()
    name, *flags = line.split()
    words = [name, str(path), *flags, "-q", *["--band-axis", "2"] * (path.suffix == ".h5")]
    command = [sys.executable, "-c", CAPPED, *words]
    quiet = {"cwd": path.parent, "stdout": subprocess.DEVNULL}
    return seconds(partial(subprocess.run, command, check=True, **quiet))


def _raw_files(spare: Path, strip: np.ndarray) -> Iterator[tuple[str, float]]:
    path = write_raw(spare / "cube.img", strip, _REPEATS)
    training = np.zeros((_ROWS, _COLUMNS), np.uint8)
    training[:100:5, :100:5] = core.classify(strip[:100, :100], None, clusters=6).labels[::5, ::5]
    io.write_image(spare / "training.tif", training)
    for name, line in {
        "`detect -d krx`": "detect -d krx -o scores.tif",
        "`find`, one material": "find --target one.csv -o found",
        "`find`, five materials": "find --target five.csv -o found",
        "`find`, anomalies": "find -o found",
        "`classify --method auto`": "classify --training training.tif --method auto -o map.tif",
        "`math`, an index of two bands": "math (B50-B30)/(B50+B30) -o index.tif",
    }.items():
        yield name, _timed(line, path)
    write_header(path, (1, _ROWS * _COLUMNS, BANDS))
    yield "`find`, anomalies, the same bytes as one row", _timed("find -o found", path)
    for layout in ("bsq", "bil"):
        write_raw(path, strip, _REPEATS, layout)
        yield f"`detect -d krx`, {layout.upper()}", _timed("detect -d krx -o scores.tif", path)
    path.unlink()


def _compressed_files(spare: Path, strip: np.ndarray, raw: float) -> Iterator[list[object]]:
    tiff, hdf5 = partial(_write_tiff, spare / "c.tif"), partial(_write_hdf5, spare / "c.h5")
    for name, write in {
        "TIFF, Deflate, in strips": partial(tiff, rowsperstrip=1),
        "TIFF, Deflate, in tiles of 256": partial(tiff, tile=(256, 256)),
        "HDF5, LZF": partial(hdf5, compression="lzf"),
        "HDF5, shuffled gzip": partial(hdf5, compression="gzip", compression_opts=1, shuffle=True),
    }.items():
        path = write(strip)
        own, unpacking = (
            _timed("detect -d krx -o scores.tif", path),
            seconds(partial(_decompress, path)),
        )
        path.unlink()
        yield [name, f"{own:.1f}", f"{unpacking:.1f}", f"{own / (unpacking + raw):.2f}"]


def _many_pixels(spare: Path, tile: np.ndarray, mask: np.ndarray) -> Iterator[list[object]]:
    io.write_spectra(spare / "few.csv", core.Spectra(tile[mask].mean(axis=0)[::5], names=["paint"]))
    for side, target in ((6000, "--target few.csv"), (6000, ""), (10_000, "--target few.csv")):
        strip = np.pad(tile[:500, :500, ::5], [(0, 0), (0, side - 500), (0, 0)], "wrap")
        path = write_raw(spare / "cube.img", strip.round().astype("i2"), side // 500)
        time = _timed(f"find -o found {target}", path)
        yield [side**2 // 10**6, "one material" if target else "anomalies", f"{time:.0f}"]


def report(folder: Path) -> None:
    tile, mask = tiled(folder, 512)
    strip = np.pad(tile[: _ROWS // _REPEATS], [(0, 0), (0, _COLUMNS - 512), (0, 0)], "wrap")
    with tempfile.TemporaryDirectory() as name:
        spare, library = Path(name), materials(tile, mask, 5)
        io.write_spectra(spare / "five.csv", core.Spectra([*library.values()], names=[*library]))
        io.write_spectra(spare / "one.csv", core.Spectra(tile[mask].mean(axis=0), names=["paint"]))
        times = dict(_raw_files(spare, strip))
        raw = times["`detect -d krx`"]
        rows = [[run, f"{time:.1f}", f"{time / raw:.1f}"] for run, time in times.items()]
        show("4 GB, with the heap capped at 1 GiB", ["run", "seconds", "over the first"], rows)
        heading = ["file", "`detect -d krx` (s)", "only unpacked (s)", "over unpacked plus raw"]
        show("The same cube, compressed", heading, _compressed_files(spare, strip, raw))
        heading = ["megapixels", "sought", "seconds"]
        show("`find` on 30 bands, under the same cap", heading, _many_pixels(spare, tile, mask))
