import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.decomposition import PCA, KernelPCA
from support import assert_same, scene

from benchmarks import classification
from napari_kerneldetect import core
from napari_kerneldetect.core.classification._context import SHARE_C, Context
from napari_kerneldetect.core.classification._extraction import Regression

ROWS, COLS = np.indices((48, 48))
PATCHES = 1 + (ROWS // 16 + COLS // 16) % 2


def overall(cube, truth, method, **options):
    training = truth * (np.random.default_rng(1).random(truth.shape) < 0.1)
    labels = core.classify(cube, training, method, **options).labels
    return core.accuracy(labels, truth, exclude=training).overall


def test_a_class_ringed_by_eight_others_needs_a_kernel(rng):
    angle = rng.integers(8, size=PATCHES.shape) * np.pi / 4
    cube = 6 * np.dstack([np.cos(angle), np.sin(angle)]) * (PATCHES == 2)[..., None]
    cube += rng.normal(size=cube.shape)
    for method in ("kda", "mrf-kda", "mrf-kpca"):
        assert overall(cube, PATCHES, method, components=1) > 0.97
    assert overall(cube, PATCHES, "kpca") > 0.97
    for method in ("lda", "pca"):
        assert overall(cube, PATCHES, method, components=1) < 0.9


def test_two_spirals_in_one_feature_need_the_context(rng):
    turn = rng.uniform(1, 4 * np.pi, PATCHES.shape)
    cube = turn[..., None] * np.dstack(
        [np.cos(turn + np.pi * PATCHES), np.sin(turn + np.pi * PATCHES)]
    )
    cube += rng.normal(0, 0.5, cube.shape)
    assert overall(cube, PATCHES, "kpca", components=1) < 0.7
    assert overall(cube, PATCHES, "mrf-kpca", components=1) > 0.95
    assert overall(cube, PATCHES, "mrf-kda", components=1) > 0.95


def test_only_context_separates_overlapping_classes(rng):
    cube = rng.normal(size=(48, 48, 2)) + 0.7 * PATCHES[..., None]
    assert max(overall(cube, PATCHES, method) for method in ("lda", "kda")) < 0.75
    assert overall(cube, PATCHES, "mrf-kda") > 0.9


def test_indian_pines(scenes):
    found = {
        name: classification.measure(
            classification.METHODS[name], scenes, classification.random_split, 1
        )[0]
        for name in ("`mrf-kda`", "`kda` + MRF", "`kda`", "RBF SVM (scikit-learn)")
    }
    assert found["`mrf-kda`"] == max(found.values()) > 0.97
    assert found["`kda` + MRF"] > found["`kda`"] > 0.75


def test_features_agree_with_scikit_learn():
    cube = scene(16, 20)[0]
    x = cube.reshape(-1, 12)
    standard = (x - x.mean(axis=0)) / x.std(axis=0)
    gamma = 1 / np.median(pdist(standard, "sqeuclidean"))
    expected = {
        "pca": PCA(3).fit_transform(x) / np.sqrt(np.median(pdist(x, "sqeuclidean"))),
        "kpca": KernelPCA(3, kernel="rbf", gamma=gamma, eigen_solver="dense").fit_transform(
            standard
        ),
    }
    for method, features in expected.items():
        assert_same(np.abs(core.extract_features(cube, method, components=3)), np.abs(features))


def test_the_contextual_weights_equal_the_formula(rng):
    p, r = rng.dirichlet(np.ones(3), (2, 5))
    w = p.argmax(axis=1)
    expected = [
        [
            (p[s, w[t]] + p[t, w[s]]) / 2 * np.exp(-((r[s] - r[t]) ** 2).sum() / SHARE_C)
            for t in range(5)
        ]
        for s in range(5)
    ]
    assert_same(Context(w, p, r).weights(Context(w, p, r)), expected)


def test_held_out_features_equal_a_fit_without_that_pixel(rng):
    from sklearn.linear_model import Ridge

    x, classes = rng.normal(size=(30, 6)), np.arange(30) % 3
    expected = (
        Ridge(0.01 * 30 * x.var(axis=0).sum()).fit(x[1:], np.eye(3)[classes[1:]]).predict(x[:1])
    )
    assert_same(Regression.fit(x, classes, 0.01).held_out[0], expected, 1e-9)


def test_memory_does_not_grow_as_pixels_times_training(rng):
    truth = np.kron(PATCHES, np.ones((6, 6), int))
    cube = rng.normal(size=(*truth.shape, 4)) + 3 * truth[..., None]
    tracemalloc.start()
    labels = core.classify(cube, truth * (rng.random(truth.shape) < 0.5), "kda").labels
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (labels == truth).mean() > 0.99
    assert peak < 300e6 < truth.size * 1200 * 8


def test_training_mistakes_and_cancelling():
    cube, drawn, other = scene()
    with pytest.raises(ValueError, match="classes, not 1;"):
        core.classify(cube, drawn)
    with pytest.raises(ValueError, match="whole class numbers"):
        core.classify(cube, drawn + other / 2)

    def stop(share):
        if share > 0.3:
            raise core.Cancelled

    with pytest.raises(core.Cancelled):
        core.classify(cube, drawn + 2 * other, progress=stop)
    cube[other] = np.nan
    with pytest.raises(ValueError, match="Class 2 lies on no-data"):
        core.classify(cube, drawn + 2 * other)
