"""What is done in strips and pieces, for cubes of real size, equals the work done whole."""

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from support import yard

from napari_kerneldetect import core, io
from napari_kerneldetect.core.analysis import peak_regions
from napari_kerneldetect.core.data import content_digest
from napari_kerneldetect.core.detection import _neighbourhood
from napari_kerneldetect.core.engine import Job, _blocks, _chunk_cache, _spill, _strips
from napari_kerneldetect.io.pictures import picture

VALUES = np.random.default_rng(0).integers(0, 40, (100, 130, 24)).astype("i2")


@pytest.mark.parametrize("anomalies", [False, True])
@pytest.mark.parametrize("pixels", [1000, 120], ids=["whole rows", "parts of rows"])
def test_a_search_in_strips_lists_the_same(monkeypatch, anomalies, pixels, tmp_path):
    cube, library, _ = yard(rows=300, cols=140, bands=24)
    cube.data[100:190, 60:63] = library.values[0]
    cube.data[250:, :30], cube.data[200:204, 100:104] = np.nan, 1.5
    whole = core.find(cube, None if anomalies else library, sensitivity=10)
    monkeypatch.setattr(_strips, "_STRIP_PIXELS", pixels)
    monkeypatch.setattr(_spill, "_MAX_MEMORY_BYTES", 0)
    monkeypatch.setattr(_neighbourhood, "_TILES_AT_ONCE", 16)
    parts = core.find(cube, None if anomalies else library, sensitivity=10)
    assert len(whole.detections) > 3
    assert parts.notes == whole.notes
    assert_allclose(parts.scores, whole.scores, atol=1e-4)
    assert_array_equal(parts.detections.labels, whole.detections.labels)
    assert_allclose(*(f.detections.table["confidence"] for f in (parts, whole)), atol=1e-4)
    io.write_image(tmp_path / "a.tif", parts.scores, like=cube)
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), parts.scores.squeeze())


def test_patches_that_span_strips_are_outlined_whole(monkeypatch, rng):
    from scipy.ndimage import gaussian_filter

    image = gaussian_filter(rng.normal(size=(90, 70)), (4, 1))
    expected = peak_regions(image, 0.65, 0.4)
    expected = expected.select(np.flatnonzero(expected.values[expected.starts] > 0.1))
    monkeypatch.setattr(_strips, "_STRIP_PIXELS", 200)
    regions = peak_regions(image, 0.65, 0.4, image > 0.1)
    assert len(expected) > 20
    assert_array_equal(regions.select(np.arange(len(expected))).pixels, expected.pixels)


def hdf5(chunks, **options):
    def write(path):
        with h5py.File(path := path.with_suffix(".h5"), "w") as file:
            cube = file.create_dataset("cube", VALUES.shape, ">i2", chunks=chunks, **options)
            cube[:] = VALUES
        return path

    return write


def tiff(planar):
    def write(path):
        values = np.moveaxis(VALUES, 2, 0) if planar == "separate" else VALUES
        options = {"planarconfig": planar, "tile": (48, 32), "compression": "zlib"}
        tifffile.imwrite(path := path.with_suffix(".tif"), values, photometric=1, **options)
        return path

    return write


@pytest.mark.parametrize(
    "write",
    [
        hdf5((60, 50, 10), compression="gzip", shuffle=True),
        hdf5((100, 130, 2), compression="lzf"),
        hdf5((40, 40, 24), compression="gzip", fletcher32=True),
        tiff("contig"),
        tiff("separate"),
    ],
)
def test_chunks_taller_than_a_block_are_decoded_once(tmp_path, monkeypatch, write):
    cube = io.read_cube(write(tmp_path / "a"), band_axis=2 if "hdf5" in repr(write) else None)
    assert_array_equal(cube.data[7:70, 33:101, 3:22], VALUES[7:70, 33:101, 3:22])
    monkeypatch.setattr(_blocks, "BLOCK_PIXELS", 900)
    monkeypatch.setattr(_blocks, "_MAX_BLOCK_BYTES", 7 * VALUES[0].nbytes)
    monkeypatch.setattr(_chunk_cache, "_MIN_CACHE_BYTES", 0)
    monkeypatch.setattr(_chunk_cache, "_PIECE_BYTES", 50_000)
    read, reads = type(cube.data).read, np.zeros(VALUES.shape, int)

    def counting(self, *box):
        reads[box] += 1
        return read(self, *box)

    monkeypatch.setattr(type(cube.data), "read", counting)
    assert content_digest(cube.data, job=Job()) == content_digest(VALUES)
    assert_allclose(core.detect(cube, "rx"), core.detect(VALUES, "rx"), rtol=1e-5)
    assert_array_equal(cube.data[50:, ::3, 5], VALUES[50:, ::3, 5])
    thinned = (slice(None, None, 3),) * 2
    assert_array_equal(picture(cube, thinned), picture(core.Cube(VALUES), thinned))
    assert (reads == 1).all()


def test_hdf5_chunks_that_are_missing_unpacked_or_damaged(tmp_path, rng):
    noise = rng.integers(-(2**15), 2**15, (50, 130, 24)).astype("i2")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        options = {"chunks": (50, 130, 24), "compression": "lzf", "fillvalue": 7}
        cube = file.create_dataset("cube", (150, 130, 24), "i2", **options)
        # LZF cannot shrink noise, so HDF5 stores that chunk as it is.
        cube[:50], cube[100:] = noise, VALUES[:50]
        expected, last = cube[:], cube.id.get_chunk_info(1)
    assert_array_equal(io.read_cube(path, band_axis=2).data[:], expected)
    with path.open("rb+") as stream:
        stream.seek(last.byte_offset)
        stream.write(b"\xff" * last.size)
    with pytest.raises(ValueError, match=r"a\.h5: it is damaged"):
        io.read_cube(path, band_axis=2).data[:]


def test_a_slow_disk_gets_no_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(_chunk_cache, "_MIN_CACHE_BYTES", 0)
    data = io.read_cube(tiff("contig")(tmp_path / "a")).data
    cache = _chunk_cache.ChunkCache(data)
    cache.spare_seconds = -1000
    box = (slice(3, 99), slice(0, 130), slice(0, 24))
    assert_array_equal(cache.box(box, data.read), VALUES[box])
    assert not cache.held.any()
