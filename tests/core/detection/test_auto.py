import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from support import assert_same, landscape, yard

from benchmarks import conditions
from benchmarks.protocols import ours
from napari_kerneldetect import core, io
from napari_kerneldetect.core.detection import _maps, _matched_filters
from napari_kerneldetect.core.engine import Job
from napari_kerneldetect.core.kernels import PrincipalSpace, Unshader
from napari_kerneldetect.core.pipeline import revise_recipe


def implanted(fill, size=1, **options):
    cube, material = landscape(**options)
    truth = np.zeros(cube.shape[:2], bool)
    for row, col in ((10, 12), (30, 50), (52, 25)):
        truth[row : row + size, col : col + size] = True
    cube[truth] += fill * (material - cube[truth])
    return cube, material, truth


@pytest.mark.parametrize("rank", [3, 7, 9])
def test_the_filters_equal_the_dense_kernel_matched_filter(rank):
    random = np.random.default_rng(0)
    background, pixels = random.normal(size=(2, 60, 9)) @ random.normal(size=(9, 9))
    targets = [random.normal(3, 1, (count, 9)) for count in (1, 3)]
    space = PrincipalSpace.fit(background, rank)
    components = space.components(background)
    learned = _matched_filters.KernelBackground(space, components, pixels[:0], 1e-2, 0.05, 60, 0)
    filters = learned.filters([space.components(target) for target in targets], 0.05, Job())[0]
    projection = space.spanning(filters.landmarks, Unshader(np.ones(9), 0))
    found = filters.after(projection)(projection(pixels))

    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(np.corrcoef(background.T)))
    variances[rank:] = variances[rank:].sum() / max(9 - rank, 1)
    matrix = axes / np.sqrt(variances + 1e-2 * 9) / background.std(axis=0, ddof=1)[:, None]
    matrix /= np.sqrt(np.median(pdist(background @ matrix, "sqeuclidean")))
    for at, target in enumerate(targets):
        own, sought, scored = (
            (x - background.mean(0)) @ matrix for x in (background, target, pixels)
        )
        landmarks = np.vstack([own * (np.arange(9) < rank), sought])
        gram, *values = (
            (cdist(x, landmarks, "sqeuclidean") + 1) ** -0.5
            for x in (landmarks, own, sought, scored)
        )
        basis = np.linalg.inv(np.linalg.cholesky(gram + 1e-6 * np.eye(len(gram)))).T
        features = [part @ basis for part in values]
        kept = features[0][np.argsort(own @ sought.mean(0))[:-3]]
        ridge = 0.05 * features[0][:, :60].var(axis=0).sum() * np.eye(len(landmarks))
        signature = features[1].mean(0) - kept.mean(0)
        weights = np.linalg.solve(np.cov(kept.T) + ridge, signature)
        assert_same(
            found[:, at], (features[2] - kept.mean(0)) @ weights / (signature @ weights), 1e-5
        )


@pytest.mark.parametrize("brightness", [1, 0.05, 20])
@pytest.mark.parametrize("power", [0, 0.75])
def test_the_projection_keeps_the_distances_to_landmarks_in_float32(brightness, power):
    cube, material = landscape(bands=100)
    spectra = np.vstack([cube.reshape(-1, 100), brightness * material])
    unshader = Unshader.fit(spectra[:5000], power)
    unshaded = spectra * unshader.gains.astype(float)
    unshaded /= np.linalg.norm(unshaded, axis=1, keepdims=True) ** power
    space = PrincipalSpace.fit(unshaded[:5000].astype("f4"), 32)
    landmarks = space.components(unshaded[[0, 1, -1]])
    landmarks[:2, 32:] = 0
    projection = space.spanning(landmarks, unshader)
    found = projection(spectra)
    assert (found.shape, found.dtype) == ((len(spectra), 34), "f4")
    projected = np.pad(landmarks @ projection.axes, ((0, 0), (0, 1)))
    exact = cdist(space.components(unshaded), landmarks, "sqeuclidean")
    assert_same(cdist(found, projected, "sqeuclidean"), exact, 1e-5)


@pytest.mark.parametrize(("fill", "size"), [(1, 1), (1, 5), (0.1, 1), (0.1, 5)])
def test_targets_of_any_fill_and_size_score_above_one_and_the_ground_below(fill, size):
    cube, material, truth = implanted(fill, size)
    scores = core.detect(cube, "auto", target=material)
    assert core.evaluate(scores, truth).average_precision > 0.97
    assert np.median(scores[truth]) > 1 > np.percentile(scores[~truth], 98)
    assert abs(np.median(scores)) < 0.2


@pytest.mark.parametrize("unit", [1e-24, 1e-9, 1e9, 1e22])
def test_the_scores_do_not_depend_on_the_unit(unit):
    cube, material, _ = implanted(0.5)
    scaled = core.detect(cube * np.float32(unit), "auto", target=material * unit)
    assert_same(scaled, core.detect(cube, "auto", target=material), 1e-3)


def test_an_absent_target_and_mere_noise_stay_below_one():
    cube, material = landscape()
    assert core.detect(cube, "auto", target=material).max() < 1
    assert core.detect(np.random.default_rng(0).normal(9, 1, (90, 90, 40)), "auto").max() < 1


def test_a_common_material_is_not_learned_as_background():
    cube, material = landscape()
    truth = np.broadcast_to(np.arange(80) < 30, (70, 80))
    cube[truth] += 0.9 * (material - cube[truth])
    drawn = np.zeros_like(truth)
    drawn[5:8, 5:8] = True
    result = core.Recipe("auto", target=drawn).run(cube)
    assert "covers much of the scene" in result.notes[-1]
    assert ((result.scores > 1) == truth).mean() > 0.97


@pytest.mark.parametrize("size", [1, 20])
def test_anomalies_small_and_large(size):
    cube, _, truth = implanted(0.7, size, rows=200, cols=200)
    assert core.evaluate(core.detect(cube, "auto"), truth).average_precision > 0.8


@pytest.mark.parametrize("targeted", [False, True])
def test_its_choice_is_noted_without_a_warning_and_saved(tmp_path, targeted):
    cube, material, _ = implanted(1, 2)
    target = material if targeted else None
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scores = core.detect(cube, "auto", target=target)
    result = core.Recipe("auto", target=target).run(cube)
    assert result.notes[-1].startswith("auto relied on")
    io.write_recipe(tmp_path / "r.json", result.portable())
    saved = io.read_recipe(tmp_path / "r.json")
    assert (saved.detector.revision, len(saved.detector.weights)) == (3, 2 + targeted)
    np.testing.assert_array_equal(saved.run(cube).scores, scores)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result.model)).score(cube), scores)
    other = None if targeted else material
    with pytest.raises(ValueError, match="weights were chosen for"):
        replace(saved, target=other).run(cube)
    assert revise_recipe(saved, {"target": other})[0].detector.weights is None


def test_a_model_scores_another_cube_on_the_same_scale():
    cube, material, truth = implanted(1, 3)
    model = core.fit(landscape()[0][::-1], "auto", target=material)
    assert ((model.score(cube) > 4) & truth).sum() == truth.sum()


def test_strips_join_without_a_seam(monkeypatch):
    cube, material, _ = implanted(0.2, 2, rows=300, cols=500, bands=8)
    cube[90:110, 40:60] = np.nan
    model = core.fit(cube, "auto", target=material)
    joined = model.score(cube)
    monkeypatch.setattr(_maps, "_STRIP_ROWS", 1000)
    assert_same(joined, model.score(cube), 1e-5)


def test_hints_help():
    cube, material, truth = implanted(0.015)
    plain, hinted = (core.detect(cube, "auto", target=material, fill=f) for f in (None, 0.015))
    assert np.median(hinted[truth]) > 1 > np.median(plain[truth])
    cube, material, truth = implanted(1, 2)
    cube[55:68, 55:75] = material
    scores = core.detect(cube, "auto", target=material, max_area=30)
    assert scores[truth].min() > 2 * scores[58:65, 58:72].max()


@pytest.mark.parametrize("targeted", [False, True])
def test_false_alarms_are_suppressed(targeted):
    cube, material, truth = implanted(1, 3)
    decoy = np.zeros_like(truth)
    decoy[60:63, 60:63] = True
    cube[decoy] += material + np.linspace(-0.03, 0.03, 48) - cube[decoy].mean(axis=0)
    target = material if targeted else None
    before, after = (
        core.detect(cube, "auto", target=target, false_alarms=f) for f in (None, decoy)
    )
    assert before[decoy].mean() > 1
    assert after[decoy].mean() < 0.5 * before[decoy].mean()
    assert after[truth].mean() > max(1, after[decoy].max())


@pytest.mark.parametrize("targeted", [False, True])
def test_a_rate_that_is_measured_on_a_drawn_background_holds_elsewhere(targeted):
    random = np.random.default_rng(0)
    cube, drawn = random.normal(10, 1, (80, 80, 12)), np.zeros((80, 80), bool)
    drawn[:10] = True
    rule, target = core.Threshold("false-alarm-rate", 0.05), np.linspace(8, 13, 12)
    recipe = core.Recipe(
        "auto", target=target if targeted else None, background=drawn, threshold=rule
    )
    result = recipe.run(cube)
    assert 0.02 < (result.scores[~drawn] >= result.level).mean() < 0.1


def test_real_scenes_under_every_condition(scenes):
    found = conditions.measure(ours("auto"), conditions.target_cases(scenes))
    assert np.greater(found["all"], (0.980, 0.64)).all()
    assert min(auc for auc, _ in found.values()) > 0.95
    found = conditions.measure(ours("auto"), conditions.anomaly_cases(scenes))
    assert np.greater([found["small"], found["large"]], [(0.985, 0.64), (0.90, 0.20)]).all()


@pytest.mark.parametrize("kind", ["target", "anomalies", "materials"])
def test_a_stored_recipe_of_revision_1_repeats_its_scores(kind):
    stored, cube = Path(__file__).parents[2] / "io/stored", yard(bands=16)[0]
    recipe = io.read_recipe(stored / f"recipe-2-auto-{kind}.json")
    scores = core.find(cube, recipe).scores if kind == "materials" else recipe.run(cube).scores
    assert_same(scores[::3, ::3], np.load(stored / "auto-1-scores.npz")[kind], 2e-3)


def test_a_stored_recipe_that_states_no_revision_keeps_its_scores():
    stored, cube = Path(__file__).parents[2] / "io/stored", yard(bands=64)[0]
    recipe = io.read_recipe(stored / "recipe-2-auto-unrun.json")
    expected = np.load(stored / "recipe-2-auto-unrun-scores.npy")
    assert_same(recipe.run(cube).scores[::2, ::2], expected, 2e-5)
    latest = replace(recipe, detector="auto").run(cube).scores[::2, ::2]
    assert np.abs(latest - expected).max() > 1e-3 * expected.max()
