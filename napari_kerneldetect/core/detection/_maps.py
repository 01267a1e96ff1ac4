"""What the automatic detectors share: their interface, and filters that allow for no-data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from .._types import Array
from ..data import Pixels
from ..engine import Job

_STRIP_ROWS = 96


class MapScorer(ABC):
    """A detector that weighs a pixel's spectrum together with its neighbours'."""

    @abstractmethod
    def strips(self, pixels: Pixels, bands: Array, job: Job) -> Iterator[Array]:
        """Yield the ``(rows, cols, k)`` scores for k targets, from the top down."""

    def image(self, pixels: Pixels, bands: Array, job: Job) -> Array:
        """Return the ``(rows, cols)`` scores for the first target."""
        whole, at = np.empty(pixels.shape, np.float32), 0
        for strip in self.strips(pixels, bands, replace(job, watcher=None)):
            whole[at : at + len(strip)] = strip[..., 0]
            job.show(at, strip[..., 0])
            at += len(strip)
        return whole


def with_margins(
    work: Callable[[Array], Array], blocks: Iterable[Array], margin: int
) -> Iterator[Array]:
    """Yield strips of ``work(image)``, for work that looks `margin` rows up and down."""
    held: list[Array] = []
    done = 0
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) >= _STRIP_ROWS + 2 * margin:
            rows = np.concatenate(held)
            yield work(rows)[done : len(rows) - margin]
            held, done = [rows[len(rows) - 2 * margin :].copy()], margin
    yield work(np.concatenate(held))[done:]


class Neighbours:
    """Means over the pixels around each one that hold data. Images hold 0 in the others."""

    def __init__(self, valid: Array) -> None:
        self.valid, self._weights = valid.astype(np.float32), dict[int, Array]()

    def _sum(self, image: Array, width: int) -> Array:
        from scipy.ndimage import gaussian_filter, uniform_filter

        if not width:
            return np.asarray(gaussian_filter(image, 1, mode="constant", truncate=3))
        return np.asarray(uniform_filter(image, width, mode="constant") * width**2 - image)

    def around(self, image: Array, width: int) -> Array:
        """Return the mean in a square of this width, less its centre."""
        if width not in self._weights:
            self._weights[width] = self.valid / np.maximum(self._sum(self.valid, width), 0.1)
        return np.asarray(self._sum(image, width) * self._weights[width])

    def blurred(self, image: Array) -> Array:
        """Return the image under a Gaussian blur of one pixel."""
        return self.around(image, 0)


def softplus(values: Array) -> Array:
    """Return ``log(1 + exp(values))``: nothing well below 0, and the value itself well above."""
    return np.asarray(np.maximum(values, 0) + np.log1p(np.exp(-np.minimum(np.abs(values), 30))))
