"""Kernel detectors against their linear twins and against dense formulas."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import assert_same, scene

from napari_kerneldetect import core

TWINS = ["rx", "smf", "cem", "osp", "msd", "asd"]
KERNELS = {
    core.Gaussian(3): lambda x, y: np.exp(-cdist(x, y, "sqeuclidean") / 3),
    core.InverseMultiquadric(2): lambda x, y: (cdist(x, y, "sqeuclidean") + 2) ** -0.5,
    core.Polynomial(3, 2): lambda x, y: (x @ y.T + 2) ** 3,
    core.Linear(): lambda x, y: x @ y.T,
}


def plain(name, **options):
    """A detector with none of our additions, and with the options that apply to it."""
    options = {"scaling": "none", "whitening": 0, "trim": 0, "trim_targets": 0} | options
    options |= {"contrast": 0, "background_rank": 2, "target_rank": 2}
    known = core.DETECTORS[name].defaults
    return core.Detector(name, **{key: value for key, value in options.items() if key in known})


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_kernel_values(kernel, rng):
    x, y = rng.normal(size=(2, 7, 4))
    assert_same(kernel(x, y), KERNELS[kernel](x, y), 1e-12)
    assert_same(kernel.diag(x), np.diag(KERNELS[kernel](x, x)), 1e-12)


@pytest.mark.parametrize("name", TWINS)
def test_a_linear_kernel_gives_the_linear_detector(name):
    cube, drawn, _ = scene()
    kernel = core.detect(cube, plain(f"k{name}", kernel=core.Linear(), ridge=1e-4), target=drawn)
    assert_same(kernel, core.detect(cube, plain(name, ridge=1e-4), target=drawn))


@pytest.mark.parametrize("name", TWINS)
def test_a_quadratic_kernel_gives_the_linear_detector_on_explicit_features(name, rng):
    cube = rng.normal(size=(15, 16, 4))
    drawn = cube[..., 0] > 1.7
    padded = np.dstack([cube, np.ones(cube.shape[:2])])
    pairs = combinations_with_replacement(range(5), 2)
    explicit = np.dstack(
        [padded[..., i] * padded[..., j] * (1 + (i != j)) ** 0.5 for i, j in pairs]
    )
    detector = plain(f"k{name}", kernel=core.Polynomial(2, 1), ridge=1e-3)
    expected = core.detect(explicit, plain(name, ridge=1e-3), target=drawn)
    assert_same(core.detect(cube, detector, target=drawn), expected)


def dense_product(k, background, form, ridge, centred=True):
    """Return ``(a - m)' C^-1 (b - m)`` in feature space, from Gram matrices alone."""
    n, gram = len(background), k(background, background)
    h, w = np.eye(n) - centred / n, np.full(n, centred / n)
    tilde, divisor = h @ gram @ h, n - centred

    def product(a, b):
        ka, kb = (h @ (k(background, v) - (gram @ w)[:, None]) for v in (a, b))
        if form == "ridge":
            own = k(a, b) - (k(a, background) @ w)[:, None] - w @ k(background, b) + w @ gram @ w
            added = ridge * np.trace(tilde) / divisor
            return (own - ka.T @ np.linalg.solve(tilde + divisor * added * np.eye(n), kb)) / added
        inverse = np.linalg.pinv(tilde, 1e-11, hermitian=True)
        return ka.T @ (inverse if form == "gram" else divisor * inverse @ inverse) @ kb

    return product


@pytest.mark.parametrize("kernel", list(KERNELS)[:3], ids=repr)
@pytest.mark.parametrize("form", ["ridge", "pseudo", "gram"])
@pytest.mark.parametrize("name", ["krx", "ksmf", "kcem", "kasd"])
def test_each_form_of_the_inverse_equals_its_dense_formula(name, form, kernel, rng):
    cube, background = rng.normal(size=(6, 7, 5)), rng.normal(size=(25, 5))
    x, target = cube.reshape(-1, 5), rng.normal(size=(1, 5))
    product = dense_product(KERNELS[kernel], background, form, 0.01, centred=name != "kcem")
    xx, xt, tt = np.diag(product(x, x)), product(x, target)[:, 0], product(target, target).item()
    expected = {"krx": xx, "ksmf": xt / tt, "kcem": xt / tt, "kasd": xt**2 / (tt * xx)}[name]
    detector = plain(name, kernel=kernel, inverse=form, ridge=0.01)
    assert_same(core.detect(cube, detector, target=target, background=background), expected)


@pytest.mark.parametrize("kernel", list(KERNELS)[:3], ids=repr)
def test_the_subspace_detectors_equal_their_dense_formulas(kernel, rng):
    cube, background = rng.normal(size=(6, 7, 5)), rng.normal(size=(25, 5))
    target = rng.normal(size=(1, 5))
    gram = KERNELS[kernel](*[np.vstack([background, target, cube.reshape(-1, 5)])] * 2)
    values, vectors = np.linalg.eigh(gram)
    exact = vectors * np.sqrt(values.clip(0))
    exact -= exact[:25].mean(axis=0)
    leading = np.linalg.svd(exact[:25])[2][:2]
    rest = exact - exact @ leading.T @ leading
    s, z = rest[25], rest[26:]
    energy = (z**2).sum(axis=1)
    expected = {"kosp": z @ s / (s @ s), "kmsd": energy / (energy - (z @ s) ** 2 / (s @ s))}
    for name, scores in expected.items():
        found = core.detect(cube, plain(name, kernel=kernel), target=target, background=background)
        assert_same(found, scores)


def test_only_the_ridge_form_keeps_a_far_pixel_anomalous(rng):
    background = rng.normal(size=(80, 3))
    path = np.linspace(3, 60, 40)[None, :, None] * np.array([1.0, 0.5, -0.3])
    ridge, published = (
        core.detect(
            path, plain("krx", kernel=core.Gaussian(4), inverse=form), background=background
        )[0]
        for form in ("ridge", "pseudo")
    )
    assert (np.diff(ridge) >= -1e-4 * ridge.max()).all()
    assert published[-1] < 0.5 * published.max()


@pytest.mark.parametrize("method", ["random", "kmeans"])
def test_a_run_repeats_exactly_and_follows_its_seed(method):
    cube = scene()[0]
    first, again, other = (
        core.detect(cube, core.Detector("krx", landmarks=40, landmark_method=method, seed=seed))
        for seed in (3, 3, 4)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("name", ["krx", "ksmf", "kasd", "kmsd"])
def test_single_precision_stays_close_to_double_on_real_scenes(scenes, name, monkeypatch):
    from benchmarks.scenes import load
    from napari_kerneldetect.core.detection._scorer import Scorer

    cube, truth = load(scenes, "abu-urban-1")
    fast = core.detect(cube, name, target=truth)
    monkeypatch.setattr(Scorer, "fastest", lambda self, probes: self)
    assert_same(fast, core.detect(cube, name, target=truth))
