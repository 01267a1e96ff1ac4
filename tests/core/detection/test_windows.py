import numpy as np
import pytest
import spectral
from scipy.spatial.distance import cdist
from support import WINDOWED, assert_same, scene

from benchmarks.scenes import load
from napari_kerneldetect import core


def ring(shape, row, col, window):
    inside = np.zeros(shape, bool)
    for width, value in zip(window[::-1], (True, False), strict=True):
        top, left = (
            min(max(at - width // 2, 0), n - width) for at, n in zip((row, col), shape, strict=True)
        )
        inside[top : top + width, left : left + width] = value
    return inside


def each_pixel(cube, window, score):
    valid = np.isfinite(cube).all(axis=2)
    scores = np.full(valid.shape, np.nan)
    for row, col in np.argwhere(valid):
        scores[row, col] = score(cube[row, col], cube[ring(valid.shape, row, col, window) & valid])
    return scores


def test_rx_and_ace_equal_spectral_python():
    cube, drawn, _ = scene(20, 19, 6)
    target = cube[drawn].mean(axis=0)
    assert_same(core.detect(cube, "rx", window=(3, 9)), spectral.rx(cube, window=(3, 9)))
    found = core.detect(cube, "ace", target=target, window=(3, 9))
    assert_same(found, spectral.ace(cube, target, window=(3, 9)))


def test_rx_equals_spectral_python_on_a_real_scene(scenes):
    cube = load(scenes, "abu-airport-2")[0][:21, :22, ::2]
    assert_same(
        core.detect(cube, "rx", window=(5, 21)), spectral.rx(cube.astype(float), window=(5, 21))
    )


def test_smf_skips_no_data_inside_the_window():
    cube, drawn, _ = scene(20, 19, 6)
    target = cube[drawn].mean(axis=0)
    cube[8:11, :9] = np.nan

    def smf(x, around):
        mean = around.mean(axis=0)
        weights = np.linalg.solve(np.cov(around.T), target - mean)
        return weights @ (x - mean) / (weights @ (target - mean))

    assert_same(
        core.detect(cube, "smf", target=target, window=(3, 9)), each_pixel(cube, (3, 9), smf)
    )


def test_rx_with_fewer_samples_than_bands_takes_a_ridge():
    cube = scene(14, 15, 40)[0]
    added = 1e-5 * np.trace(np.cov(cube.reshape(-1, 40).T)) * np.eye(40)

    def rx(x, around):
        z = x - around.mean(axis=0)
        return z @ np.linalg.solve(np.cov(around.T) + added, z)

    assert_same(core.detect(cube, "rx", window=(3, 5)), each_pixel(cube, (3, 5), rx))


@pytest.mark.parametrize("name", ["krx", "ksmf", "kasd"])
def test_kernel_windows_equal_a_gram_matrix_for_each_pixel(name, rng):
    cube, target = rng.normal(size=(19, 18, 5)), rng.normal(size=5)
    cube[3:5, 7:12] = np.nan

    def gram(x):
        return np.exp(-cdist(x, x, "sqeuclidean") / 9)

    everything = gram(cube[np.isfinite(cube[..., 0])])
    added = 0.02 * (1 - everything.mean()) * len(everything) / (len(everything) - 1)

    def score(x, around):
        n = len(around)
        less_mean = np.eye(n + 2) - np.r_[np.full(n, 1 / n), 0, 0]
        k = less_mean @ gram(np.vstack([around, x, target])) @ less_mean.T
        # The ridge on the Gram matrix is that of a full ring, however many pixels hold data.
        ridge = 39 * added
        q = k[n:, n:] - k[n:, :n] @ np.linalg.solve(k[:n, :n] + ridge * np.eye(n), k[:n, n:])
        forms = {"krx": q[0, 0] * (n - 1) / ridge, "ksmf": q[0, 1] / q[1, 1]}
        return forms.get(name, q[0, 1] ** 2 / (q[0, 0] * q[1, 1]))

    detector = core.Detector(
        name, kernel=core.Gaussian(9), scaling="none", whitening=0, ridge=0.02, trim=0
    )
    if name != "krx":
        detector = core.Detector(name, **detector.options, trim_targets=0)
    found = core.detect(cube, detector, target=target, window=(3, 7))
    assert_same(found, each_pixel(cube, (3, 7), score))


def test_kernel_windows_in_single_precision_stay_close_on_a_real_scene(scenes, monkeypatch):
    from napari_kerneldetect.core.detection import _windows

    cube = load(scenes, "abu-urban-1")[0][:50]
    fast, grams = core.detect(cube, "krx", window=(5, 13)), _windows._Grams
    monkeypatch.setattr(_windows, "_Grams", lambda *given: grams(*given[:-1], False))
    assert_same(fast, core.detect(cube, "krx", window=(5, 13)))


@pytest.mark.parametrize("name", WINDOWED)
def test_every_windowed_detector_finds_the_other_object(name):
    cube, drawn, other = scene()
    scores = core.detect(cube, name, target=drawn, window=(5, 11))
    assert core.evaluate(scores, other, exclude=drawn).auc > 0.99


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rx", {"window": (4, 9)}, "odd"),
        ("rx", {"window": (9, 5)}, "inner below outer"),
        ("rx", {"window": 5}, "such as"),
        ("rx", {"window": (5, 25)}, "does not fit"),
        ("rx", {"window": (5, 10**9 + 1)}, "from 1 to 201"),
        ("osp", {"window": (3, 9)}, "no windowed form"),
        ("rx", {"window": (3, 9), "background": np.ones((24, 30), bool)}, "not both"),
    ],
)
def test_bad_windows_are_refused(name, options, message):
    cube, drawn, _ = scene()
    with pytest.raises(ValueError, match=message):
        core.detect(cube, name, target=drawn, **options)


def test_a_slanted_edge_of_no_data_does_not_light_up():
    cube = np.random.default_rng(0).normal(size=(40, 40, 60))
    rows, cols = np.indices((40, 40))
    cut = np.where((cols < 6 + rows // 3)[..., None], np.nan, cube @ np.diag(0.8 ** np.arange(60)))
    intact = core.detect(cube, "rx", window=(3, 13))
    assert np.nanmax(core.detect(cut, "rx", window=(3, 13))) < 3 * intact.max()
