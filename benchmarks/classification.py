"""Classification accuracy, beside a support vector machine."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_kerneldetect import core, io

from . import scenes
from .tables import show

SHARE = 0.1
_GAP = 3
Split = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]


def load(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    return np.load(folder / "indian-pines.npy"), np.load(folder / "indian-pines-gt.npy")


def _take(truth: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Train on the share of each class, and at least 3 pixels, that comes first in `order`."""
    training = np.zeros_like(truth)
    for number in np.unique(truth[truth > 0]):
        members = np.flatnonzero(truth == number)
        members = members[np.argsort(order.ravel()[members], kind="stable")]
        training.flat[members[: max(round(SHARE * len(members)), 3)]] = number
    return training


def random_split(truth: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the training map, and the pixels to leave out of the test."""
    training = _take(truth, np.random.default_rng(seed).random(truth.shape))
    return training, training > 0


def few_split(count: int, truth: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Train on `count` random pixels of each class, and on no more than half of it."""
    training, rng = np.zeros_like(truth), np.random.default_rng(seed)
    for number in np.unique(truth[truth > 0]):
        members = np.flatnonzero(truth == number)
        training.flat[rng.choice(members, min(count, len(members) // 2), replace=False)] = number
    return training, training > 0


def painted_split(truth: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Train on two dabs of each class, as a brush leaves them."""
    training, rng = np.zeros_like(truth), np.random.default_rng(seed)
    for number in np.unique(truth[truth > 0]):
        members = np.argwhere(truth == number)
        for centre in rng.choice(members, 2):
            apart = np.hypot(*(members - centre).T)
            near = np.argsort(apart)[: min(12, len(members) // 4)]
            training[tuple(members[near[apart[near] < 3]].T)] = number
    return training, training > 0


def disjoint_split(truth: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Train on one end of each class, and test only beyond a gap from any training pixel."""
    angle = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    rows, cols = np.indices(truth.shape)
    training = _take(truth, rows * np.sin(angle) + cols * np.cos(angle))
    return training, ndimage.maximum_filter(training > 0, 2 * _GAP + 1)


def svm(cube: np.ndarray, training: np.ndarray) -> np.ndarray:
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    model = make_pipeline(StandardScaler(), SVC(C=100))
    model.fit(cube[training > 0], training[training > 0])
    return model.predict(cube.reshape(-1, cube.shape[2])).reshape(training.shape)


def _labels(cube: np.ndarray, training: np.ndarray, **options: str) -> np.ndarray:
    return core.classify(cube, training, **options).labels


METHODS = {
    "RBF SVM (scikit-learn)": svm,
    **{
        f"`{name}`": partial(_labels, method=name) for name in ("pca", "lda", "clle", "kpca", "kda")
    },
    "`lda` + MRF": partial(_labels, method="lda", classifier="mrf"),
    "`kda` + MRF": partial(_labels, method="kda", classifier="mrf"),
    **{f"`{name}`": partial(_labels, method=name) for name in ("mrf-kpca", "mrf-kda", "auto")},
}


def measure(method: Callable, folder: Path, split: Split, seeds: int) -> np.ndarray:
    """Return the mean overall accuracy, kappa and seconds."""
    cube, truth = load(folder)
    found = []
    for seed in range(seeds):
        training, left_out = split(truth, seed)
        start = time.perf_counter()
        labels = method(cube, training)
        seconds = time.perf_counter() - start
        result = core.accuracy(labels, truth, exclude=left_out)
        found.append((result.overall, result.kappa, seconds))
    return np.mean(found, axis=0)


def _other_scenes(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    from scipy.io import loadmat

    values = np.array(io.read_cube(folder / "dlr-hysu/full.tif").data, "f4")
    masks = loadmat(folder / "dlr-hysu/masks.mat")["materials"] > 0
    yield "HySU", values, np.where(masks.sum(axis=2) == 1, masks.argmax(axis=2) + 1, 0)
    tile = folder.parent / "formats/tiff/enmap-potsdam-tile.tif"
    if tile.exists():
        values = np.array((cube := io.read_cube(tile)).data[:])
        known = (values != cube.nodata).all(axis=(0, 1)) & cube.good_bands
        yield (
            "EnMAP tile",
            values[..., known],
            io.read_labels(tile.with_stem(f"{tile.stem}-labels")),
        )
    values, shares = scenes.jasper(folder)
    yield "Jasper", values, shares.argmax(axis=2) + 1
    for name in scenes.DRONE:
        values, colours = scenes.drone(folder, name)
        yield (
            f"drone, {name}",
            values,
            np.unique(colours, return_inverse=True)[1].reshape(colours.shape) + 1,
        )


def _few_labels(folder: Path) -> Iterator[list[object]]:
    from scipy.io import loadmat

    published = loadmat(folder / "indian-pines-disjoint.mat")["indianpines_disjoint_dset"] > 0
    pines = {
        "5 a class": partial(few_split, 5),
        "10 a class": partial(few_split, 10),
        "two dabs a class": painted_split,
        "10%": random_split,
        "Paoletti's split": lambda truth, _: (truth * published, published),
    }
    cases = [(f"Indian Pines, {name}", *load(folder), split) for name, split in pines.items()]
    cases += [
        (f"{name}, {n}", *scene, partial(few_split, n))
        for name, *scene in _other_scenes(folder)
        for n in (5, 10)
    ]
    for name, cube, truth, split in cases:
        found, estimates = [], []
        for seed in range(1 if "Paoletti" in name else 5):
            training, left_out = split(truth, seed)
            times = [time.perf_counter()]
            maps = [svm(cube, training)]
            times.append(time.perf_counter())
            result = core.classify(cube, training, "auto")
            before, after = np.diff([*times, time.perf_counter()])
            maps += [_labels(cube, training, method="kda"), result.labels]
            scores = [core.accuracy(each, truth, exclude=left_out).overall for each in maps]
            found.append([*scores, before, after])
            estimates.append(result.estimated_accuracy)
        *means, before, after = np.mean(found, axis=0)
        # There is none where a large class has all its training in one patch.
        given = [each for each in estimates if each is not None]
        yield [name, *means, np.mean(given) if given else "none", f"{after / before:.1f}"]


def _suggestions(folder: Path) -> Iterator[list[object]]:
    """Start from two pixels a class, and label five more in each of six rounds."""
    others = [each for each in _other_scenes(folder) if each[0] in ("HySU", "Jasper", "EnMAP tile")]
    for name, cube, truth in [("Indian Pines", *load(folder)), *others]:
        found = np.zeros((5, 2))
        for seed, guided in np.ndindex(found.shape):
            training, rng = few_split(2, truth, seed)[0], np.random.default_rng(seed)
            for _ in range(6):
                free = (truth > 0) & (training == 0)
                if guided:
                    picks = core.classify(cube, training, "auto").suggest(5, among=free)
                else:
                    picks = rng.choice(np.argwhere(free), 5, replace=False)
                training[tuple(picks.T)] = truth[tuple(picks.T)]
            labels = _labels(cube, training, method="auto")
            found[seed, guided] = core.accuracy(labels, truth, exclude=training).overall
        yield [name, *found.mean(axis=0)]


def report(folder: Path) -> None:
    heading = ["training", "SVM", "`kda`", "`auto`", "its estimate", "time / SVM's"]
    show("Overall accuracy, mean of five seeds", heading, _few_labels(folder))
    heading = ["scene", "random", "suggested"]
    show("`auto` after 30 more labels", heading, _suggestions(folder))

    def rows() -> Iterator[list[object]]:
        unit = None
        for name, method in METHODS.items():
            overall, kappa, seconds = measure(method, folder, random_split, 5)
            unit = unit or seconds
            disjoint = measure(method, folder, disjoint_split, 5)[0]
            yield [name, overall, kappa, disjoint, f"{seconds / unit:.2f}"]

    heading = ["method", "accuracy", "kappa", "accuracy, disjoint split", "time / SVM's"]
    show("Indian Pines, 10% for training, mean of five seeds", heading, rows())
