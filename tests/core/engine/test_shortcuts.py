"""What makes runs fast must leave their results alone."""

import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same, scene

from benchmarks.scenes import load
from napari_kerneldetect import core, io
from napari_kerneldetect.core.data import _moments
from napari_kerneldetect.core.engine import _spill, times_lower
from napari_kerneldetect.core.runs import _preview
from napari_kerneldetect.io.formats import _tiff_pages

pytestmark = pytest.mark.filterwarnings("ignore:The cube looks damaged")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_triangular_product(rng, dtype):
    values, lower = (
        rng.normal(size=(50, 14))[:, ::2],
        np.tril(rng.normal(size=(7, 7))).astype(dtype),
    )
    assert_allclose(times_lower(values, lower), values @ lower, atol=1e-5)
    assert times_lower(values[:0], lower).shape == (0, 7)


@pytest.mark.parametrize(
    ("name", "fault", "single"),
    [
        ("sandiego-1-58px", None, True),
        ("hydice-urban", None, True),
        ("abu-urban-1", None, False),
        ("sandiego-1-58px", "offset", False),
        ("sandiego-1-58px", "glint", False),
    ],
)
def test_sums_in_float32_keep_the_accuracy_or_are_not_used(
    scenes, monkeypatch, name, fault, single
):
    cube, truth = load(scenes, name)
    cube = np.tile(cube, (3, 3, 1)) + (1e9 if fault == "offset" else 0.0)
    if fault == "glint":
        cube[7, 11] = 5e5 * np.cos(np.arange(cube.shape[2]))
    undone, used = _moments._Shrinking.undone, []
    monkeypatch.setattr(
        _moments._Shrinking, "undone", lambda *given: used.append(1) or undone(*given)
    )
    cube = core.Cube(cube, guess_nodata=False)
    pixels, target = cube.data.reshape(-1, cube.shape[2]), cube.data[np.nonzero(truth)].mean(axis=0)
    lower = np.linalg.cholesky(np.cov(pixels.T))
    white = np.linalg.solve(lower, (np.vstack([pixels, target]) - pixels.mean(axis=0)).T).T
    assert_same(core.detect(cube, "rx").ravel(), (white[:-1] ** 2).sum(axis=1))
    matched = white[:-1] @ white[-1] / (white[-1] @ white[-1])
    # The glint's own score is a difference of huge float32 terms, however the sums were made.
    ground = pixels.max(axis=1) != 5e5
    assert_same(core.detect(cube, "smf", target=target).ravel()[ground], matched[ground])
    assert bool(used) == single


@pytest.mark.parametrize("layout", [{"rowsperstrip": 7}, {"tile": (32, 48), "predictor": True}])
def test_a_compressed_file_is_decoded_once_for_a_whole_run(tmp_path, monkeypatch, layout):
    values = (1000 * scene(100, 300)[0]).astype("i2")
    options = {"photometric": "minisblack", "planarconfig": "contig", "compression": "zlib"}
    tifffile.imwrite(tmp_path / "a.tif", values, byteorder=">", **options, **layout)
    cube, decode, rows = io.read_cube(tmp_path / "a.tif"), _tiff_pages._decode_rows, []
    assert_array_equal(cube.data[13:77, 5:200, 3:9], values[13:77, 5:200, 3:9])
    monkeypatch.setattr(_spill, "_LEAST_KEPT", 0)
    monkeypatch.setattr(
        _tiff_pages, "_decode_rows", lambda *a: rows.append(len(a[3])) or decode(*a)
    )
    assert_same(core.detect(cube, "rx"), core.detect(values, "rx"))
    cube.data[:5][:] = 0
    assert_array_equal(cube.data[:], values)
    assert sum(rows) == 100
    assert len(pickle.dumps(cube.data)) < 1000


@pytest.mark.parametrize("name", ["auto", "ksmf", "rx"])
def test_a_preview_starts_rough_and_ends_as_the_scores(monkeypatch, name):
    for constant, value in (("_LONG_RUN", 0), ("_FINE_SIDE", 70), ("_SHOWING_SECONDS", 0)):
        monkeypatch.setattr(_preview, constant, value)
    values, drawn, _ = scene(150, 260)
    region = np.zeros(drawn.shape, bool)
    region[1:, 2:] = True
    cube, recipe, seen = core.Cube(values), core.Recipe(name, target=drawn, region=region), []
    preview = _preview.Preview(cube)

    def progress(_):
        if preview.version == 1:
            seen.append(np.isfinite(preview.scores).mean())

    result = _preview.run_previewed(recipe, cube, None, preview, progress)
    assert min(seen) > 0.9
    assert_array_equal(result.scores, recipe.run(cube).scores)
    assert_array_equal(preview.scores[1:, 1:], result.scores[3::3, 3::3])
