"""What makes runs fast must leave their results alone."""

import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from support import assert_same, landscape, scene

from benchmarks.scenes import load
from napari_kerneldetect import core, io
from napari_kerneldetect.core.analysis._regions import Regions, _highest_first
from napari_kerneldetect.core.data import ValueSummary, _moments, content_digest
from napari_kerneldetect.core.detection import _maps
from napari_kerneldetect.core.engine import (
    _blocks,
    _chunk_cache,
    compiler,
    times_lower,
    times_small,
)
from napari_kerneldetect.core.pipeline import _preview
from napari_kerneldetect.core.preparation import _screen
from napari_kerneldetect.core.preparation._predictor import Predictor
from napari_kerneldetect.core.search._outlines import split_touching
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


@pytest.mark.parametrize("rows", [0, 5, 128, 150])
@pytest.mark.parametrize("columns", [0, 1, 7, 3000])
def test_the_product_in_groups_of_rows(rng, rows, columns):
    values, matrix = rng.normal(size=(rows, 20))[:, 3:12], rng.normal(size=(9, columns))
    assert_allclose(times_small(values, matrix), values @ matrix, atol=1e-12)


def test_loops_compile_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compiler()(lambda value: 2 * value)(4) == 8


@pytest.mark.parametrize(
    ("name", "fault", "single"),
    [
        ("sandiego-1-58px", None, True),
        ("hydice-urban", None, True),
        ("abu-airport-4", None, True),
        ("abu-urban-1", None, True),
        ("sandiego-1-58px", "interpolated", False),
        ("sandiego-1-58px", "offset", False),
        ("sandiego-1-58px", "glint", False),
    ],
)
def test_sums_in_float32_keep_the_accuracy_or_are_not_used(
    scenes, monkeypatch, name, fault, single
):
    cube, truth = load(scenes, name)
    cube = np.tile(cube, (3, 3, 1)) + (1e9 if fault == "offset" else 0.0)
    if fault == "interpolated":
        noise = np.random.default_rng(0).normal(0, 0.02, cube.shape[:2])
        cube[..., 20] = (cube[..., 19] + cube[..., 21]) / 2 + noise
    if fault == "glint":
        cube[7, 11] = 5e5 * np.cos(np.arange(cube.shape[2]))
    undone, used = _moments._Decorrelator.undone, []
    monkeypatch.setattr(
        _moments._Decorrelator, "undone", lambda *given: used.append(1) or undone(*given)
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
    cube, decode, rows = io.read_cube(tmp_path / "a.tif"), _tiff_pages._decode_box, []
    assert_array_equal(cube.data[13:77, 5:200, 3:9], values[13:77, 5:200, 3:9])
    monkeypatch.setattr(_chunk_cache, "_MIN_CACHE_BYTES", 0)
    monkeypatch.setattr(_tiff_pages, "_decode_box", lambda *a: rows.append(len(a[2])) or decode(*a))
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


@pytest.mark.parametrize("name", ["abu-airport-4", "abu-urban-1", "hydice-urban"])
def test_predicting_from_nearby_bands_first_misses_no_spike(scenes, rng, name):
    spectra = load(scenes, name)[0].astype("f4")
    spectra = spectra.reshape(-1, spectra.shape[2])
    predictor, bands = Predictor.fit(spectra), np.arange(2000) % spectra.shape[1]
    spectra[np.arange(2000), bands] += rng.choice([-12, 12], 2000) * predictor.noise[bands]
    largest, suspects = np.abs(predictor.errors(spectra)).max(axis=1), predictor._suspects(spectra)
    assert (largest > 9).sum() > 1900
    assert np.isin(np.flatnonzero(largest > 9), suspects).all()
    assert largest[suspects].min() > 7.99


def test_regions_are_split_together_as_they_are_alone(rng):
    centres = np.zeros((150, 200), bool)
    centres.flat[rng.choice(centres.size, 130)] = True
    discs = ndimage.label(ndimage.distance_transform_edt(~centres) < 4.5, np.ones((3, 3)))[0]
    regions = Regions.of_labels(discs, rng.random(discs.shape))

    def pieces(split):
        return {frozenset(split.pixels[split.span(at)].tolist()) for at in range(len(split))}

    alone = [split_touching(regions.select([at])) for at in range(len(regions))]
    assert pieces(split_touching(regions)) == pieces(Regions.joined(alone)) != pieces(regions)


def test_find_looks_for_no_data_in_the_pass_that_screens(monkeypatch):
    monkeypatch.setattr(_screen, "_SMALL", 1000)
    monkeypatch.setattr(_screen, "_SURVEY", 1000)
    cube, material = landscape(900, 80)
    cube[2:4, 5:7] = material
    passes, summarise = [], ValueSummary.of
    monkeypatch.setattr(
        ValueSummary,
        "of",
        lambda rows, good: passes.append(rows.stored.size) or summarise(rows, good),
    )
    assert len(core.find(cube, material).detections) == 1
    assert sum(passes) < 1.1 * cube.size
    # It lies between the strips that screening learns from.
    cube[10:50, :30] = cube[10, 0]
    with pytest.warns(UserWarning, match="1200 pixels .* exactly one spectrum"):
        assert np.isnan(core.find(cube, material).scores[10:50, :30]).all()


@pytest.mark.parametrize("bad_band", [False, True])
@pytest.mark.parametrize(
    ("dtype", "nodata", "value", "bands"),
    [
        ("f4", None, np.nan, 5),
        ("f4", None, np.inf, 5),
        ("f4", None, -1e34, 5),
        ("f4", None, -9999, slice(None)),
        ("f4", 300.1, 300.1, 5),
        ("i2", 300, 300, 5),
        ("i2", 0, 0, slice(None)),
    ],
)
def test_one_pixel_of_no_data_is_seen_although_sound_cubes_are_not_searched(
    dtype, nodata, value, bands, bad_band
):
    values = (1000 * landscape(300, 80, 8)[0]).astype(dtype)
    values[values == 300] = 301
    values[250, 7, bands] = value
    cube = core.Cube(values, nodata=nodata).exclude("1" if bad_band else "")
    assert np.argwhere(np.isnan(core.detect(cube, "rx"))).tolist() == [[250, 7]]
    assert np.argwhere(np.isnan(core.find(cube, repairs=()).scores[..., 0])).tolist() == [[250, 7]]
    if bands == 5:
        assert np.argwhere(core.screen(cube).findings[0].pixels).tolist() == [[250, 7]]


@pytest.mark.parametrize("shape", [(1, 30), (2, 30), (4, 1), (9, 11)])
def test_filtering_by_shifts_equals_scipy(rng, shape):
    image, taps = rng.random(shape), [0.4, 1.0, 0.2, 0.1]
    kernel = np.outer(*[taps[:0:-1] + taps] * 2)
    assert_allclose(_maps._filtered(image, taps), ndimage.correlate(image, kernel, mode="constant"))


@pytest.mark.parametrize("sought", ["anomalies", "material"])
def test_rows_that_are_too_wide_to_copy_are_worked_on_in_pieces(monkeypatch, sought):
    cube, material = landscape(24, 1500)
    cube[10:13, 498:503] = cube[5:7, 1200:1202] = material
    cube[:, 700, 12], cube[3, 900, 7], cube[20, 1400:] = 0, 3, np.nan
    targets = material if sought == "material" else None
    monkeypatch.setattr(_blocks, "BLOCK_PIXELS", 1500)
    whole = core.find(cube, targets)
    assert len(whole.detections) >= 2
    monkeypatch.setattr(_blocks, "_MAX_BLOCK_BYTES", 100_000)
    monkeypatch.setattr(_maps, "_STRIP_BYTES", 50_000)
    assert len(_blocks.column_pieces((1, 1500, 48))) == 3
    pieced = core.find(cube, targets)
    assert_same(pieced.scores, whole.scores)
    assert_array_equal(pieced.labels, whole.labels)
    assert pieced.notes == whole.notes


def test_a_row_that_is_too_wide_to_survey_is_sampled_and_still_checked_throughout(monkeypatch):
    clean = landscape(6, 3000)[0]
    bad = clean.copy()
    bad[1, 2801, 7], bad[4, 1502, 30], bad[5, 2990:] = 3, np.nan, 0
    sizes, survey = [], _screen.survey
    monkeypatch.setattr(_screen, "survey", lambda *a: sizes.append(a[0].size) or survey(*a))
    monkeypatch.setattr(_screen, "_MAX_SURVEY", 60_000)
    monkeypatch.setattr(_blocks, "_MAX_BLOCK_BYTES", 100_000)
    screened = core.screen(bad)
    assert max(sizes) <= 60_000
    found = {finding.kind: finding for finding in screened.findings}
    assert "too wide" in found["stripes"].problem
    assert np.argwhere(found["spikes"].pixels).tolist() == [[1, 2801]]
    assert np.argwhere(found["missing"].pixels).tolist() == [[4, 1502]]
    clean[5, 2990:] = np.nan
    assert_allclose(screened.cube.data, clean, atol=0.01)


@pytest.mark.parametrize("count", [0, 1, 5000])
def test_two_quick_sorts_order_ties_as_a_stable_one_does(rng, count):
    values = rng.integers(-20, 20, count).astype("f4")
    assert_array_equal(_highest_first(values), np.argsort(-values, kind="stable"))


def test_a_digest_taken_in_pieces_is_that_of_whole_rows(rng, monkeypatch):
    values = rng.random((9, 25, 4))
    whole = content_digest(values)
    monkeypatch.setattr(_blocks, "_MAX_BLOCK_BYTES", 7 * 4 * 4)
    assert content_digest(values) == whole
    values[4, 24, 3] += 1
    assert content_digest(values) != whole


def test_regions_are_measured_alike_in_batches(rng, monkeypatch):
    from skimage.measure import label, regionprops

    monkeypatch.setattr("napari_kerneldetect.core.analysis._regions._BATCH_PIXELS", 16)
    labels = label(rng.random((40, 50)) > 0.65)
    regions, expected = Regions.of_labels(labels, -labels), regionprops(labels)
    corners, sizes = regions.boxes()
    assert_array_equal(np.hstack([corners, corners + sizes]), [each.bbox for each in expected])
    centres, down, *_ = regions.second_moments()
    assert_allclose(centres, [each.centroid for each in expected])
    assert_allclose(down, [each.inertia_tensor[1, 1] for each in expected], atol=1e-12)
