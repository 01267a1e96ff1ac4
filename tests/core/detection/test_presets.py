"""Each preset against a dense transcription of its paper's equation."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import assert_same

from napari_kerneldetect import core


def gaussian(c):
    return lambda x, y: np.exp(-cdist(x, y, "sqeuclidean") / c)


class Case:
    """A scene, and its pixels, background and target after division by its maximum."""

    def __init__(self):
        random = np.random.default_rng(1)
        self.cube = random.uniform(0, 900, (8, 9, 30))
        self.background, self.target = (
            random.uniform(0, 900, (20, 30)),
            random.uniform(300, 900, (4, 30)),
        )
        parts = (self.cube.reshape(-1, 30), self.background, self.target)
        self.x, self.b, self.t = (part / self.cube.max() for part in parts)

    def run(self, name):
        return core.detect(self.cube, name, target=self.target, background=self.background)


def centring(n):
    return np.eye(n) - 1 / n


def inverse(k, b):
    return np.linalg.pinv(centring(len(b)) @ k(b, b) @ centring(len(b)), 1e-11, hermitian=True)


def eigenvectors(k, samples, count):
    """Kernel PCA's leading coefficients, scaled to give unit vectors in feature space."""
    values, vectors = np.linalg.eigh(
        centring(len(samples)) @ k(samples, samples) @ centring(len(samples))
    )
    return vectors[:, -count:] / np.sqrt(values[-count:])


def kernel_rx(k, b, x):
    difference = centring(len(b)) @ (k(b, x) - k(b, b).mean(axis=1, keepdims=True))
    return np.einsum("in,ij,jn->n", difference, inverse(k, b), difference)


def test_kernel_rx():
    case = Case()
    assert_same(case.run("paper-krx"), kernel_rx(gaussian(40), case.b, case.x))


def test_kernel_rx_on_600_centroids(rng):
    from sklearn.cluster import KMeans

    cube = rng.uniform(0, 900, (30, 30, 60))
    x = cube.reshape(-1, 60) / cube.max()
    centroids = KMeans(600, init="random", n_init=1, max_iter=20, random_state=0).fit(x)
    assert_same(
        core.detect(cube, "paper-krx"), kernel_rx(gaussian(40), centroids.cluster_centers_, x)
    )


def test_kernel_rx_in_its_window(rng):
    cube = rng.uniform(0, 900, (13, 14, 40))
    ring = np.ones((13, 13), bool)
    ring[4:9, 4:9] = False
    x = cube / cube.max()
    expected = [kernel_rx(gaussian(40), x[:, at : at + 13][ring], x[6, [6 + at]]) for at in (0, 1)]
    assert_same(core.detect(cube, "paper-krx", window=(5, 13))[6, 6:8], expected)


@pytest.mark.parametrize(
    ("name", "k"),
    [
        ("gaussian", gaussian(5)),
        ("multiquadric", lambda x, y: (cdist(x, y, "sqeuclidean") + 1) ** -0.5),
        ("polynomial", lambda x, y: (x @ y.T + 1) ** 5),
    ],
)
def test_kernel_smf(name, k):
    case = Case()
    ks, kx = (centring(20) @ k(case.b, v) for v in (case.t.mean(axis=0)[None], case.x))
    twice = inverse(k, case.b) @ inverse(k, case.b)
    assert_same(case.run(f"paper-ksmf-{name}"), ks.T @ twice @ kx / (ks.T @ twice @ ks))


@pytest.mark.parametrize(("name", "power"), [("paper-kasd", 1), ("paper-kasd-2007", 2)])
def test_kernel_asd(name, power):
    case, k = Case(), gaussian(5)
    weight = np.linalg.matrix_power(inverse(k, case.b), power)
    kx, kt = k(case.b, case.x), k(case.b, case.t) @ eigenvectors(k, case.t, 3)
    along = kx.T @ weight @ kt
    numerator = np.einsum("ni,ij,nj->n", along, np.linalg.inv(kt.T @ weight @ kt), along)
    assert_same(case.run(name), numerator / np.einsum("in,ij,jn->n", kx, weight, kx))


def test_kernel_osp():
    case, k = Case(), gaussian(5)
    mean = case.t.mean(axis=0)[None]
    both = np.vstack([case.b, mean])
    whole, background = eigenvectors(k, both, 20), eigenvectors(k, case.b, 15)

    def response(v):
        joint = k(mean, both) @ whole @ whole.T @ k(both, v)
        return joint - k(mean, case.b) @ background @ background.T @ k(case.b, v)

    assert_same(case.run("paper-kosp"), response(case.x) / response(mean))


def test_kernel_msd():
    case, k = Case(), gaussian(5)
    both = np.vstack([case.b, case.t])
    b, t = eigenvectors(k, case.b, 15), eigenvectors(k, case.t, 3)
    energy = ((k(case.x, both) @ eigenvectors(k, both, 23)) ** 2).sum(axis=1)
    along = np.hstack([k(case.x, case.b) @ b, k(case.x, case.t) @ t])
    cross = b.T @ k(case.b, case.t) @ t
    overlap = np.block([[np.eye(15), cross], [cross.T, np.eye(3)]])
    explained = np.einsum("ni,ij,nj->n", along, np.linalg.inv(overlap), along)
    expected = (energy - (along[:, :15] ** 2).sum(axis=1)) / (energy - explained)
    assert_same(case.run("paper-kmsd"), expected)
