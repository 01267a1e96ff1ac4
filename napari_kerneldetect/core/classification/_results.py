"""What a classification gives: its map, and a recipe that repeats it."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Progress, check_integer
from ..data import Cube, Spectra, as_mask, draw
from ._committee import Committee
from ._fence import Fence
from ._suggesting import most_instructive
from ._views import Projection, squared_distances

_CANDIDATES = 1500


@dataclass(frozen=True, eq=False)
class ClassRecipe:
    """A run of the method "auto", to repeat on other cubes. It holds no positions.

    Parameters
    ----------
    training : Spectra or None
        Those with one name are a class.
    clusters : int, optional
        The number of groups, where there is no training.
    reject : bool
        As in `classify`.
    exclude_bands, nodata, repairs : optional
        As in `Recipe`.
    colours : mapping of str to str
        Of the classes that have one, as ``"#rrggbb"``.

    Examples
    --------
    >>> library = Spectra([[1, 2], [2, 1]], names=["soil", "leaf"])
    >>> ClassRecipe(library).run([[[4, 2], [2, 5]]]).labels.tolist()
    [[2, 1]]
    """

    training: Spectra | None = None
    _: KW_ONLY
    clusters: int | None = None
    reject: bool = False
    exclude_bands: str = ""
    nodata: float | str | None = None
    repairs: tuple[str, ...] = ()
    colours: Mapping[str, str] = field(default_factory=dict)
    # The classes' numbers, and what their pixels taught. Only cubes of the same bands can use it.
    _numbers: tuple[int, ...] = field(default=(), repr=False)
    _learnt: tuple[Projection, Committee, Fence] | None = field(default=None, repr=False)

    def run(
        self,
        cube: Cube | ArrayLike,
        *,
        region: ArrayLike | None = None,
        progress: Progress | None = None,
        threads: int | None = None,
    ) -> "Classification":
        """Classify a cube.

        Parameters
        ----------
        cube : Cube or array, shape (rows, cols, bands)
            With other bands or units than the recipe's, it is matched to the training spectra.
        region, progress, threads : optional
            As in `classify`.

        Returns
        -------
        Classification
            With the recipe's class numbers and names.
        """
        # That module needs this one's classes.
        from ._classify import run_recipe

        return run_recipe(self, cube, region, progress, threads)


@dataclass(frozen=True, eq=False)
class Classification:
    """What `classify` returns. Where there is no data, labels are 0 and the rest NaN.

    Parameters
    ----------
    labels : int array, shape (rows, cols)
        In the training map's own numbers. A rejected pixel is 0.
    classes : int array, shape (classes,)
        Those numbers, in rising order.
    probabilities : float32 array, shape (rows, cols, classes)
        Of each class, in that order.
    features : float32 array, shape (rows, cols, components)
        What the classifier saw; of "auto", the view that it trusted most.
    notes : tuple of str
        What was chosen, assumed or left out, in sentences for the user.
    names : tuple of str
        Of the classes, where the training named them.
    colours : mapping of str to str
        By those names, where the training had any.
    held_back : float array, shape (classes,), optional
        The share of each class that "auto" gets right when the training around is held back.
    recipe : ClassRecipe, optional
        Repeats a run of "auto".
    """

    labels: Array = field(repr=False)
    classes: Array
    probabilities: Array = field(repr=False)
    features: Array = field(repr=False)
    notes: tuple[str, ...] = ()
    _: KW_ONLY
    names: tuple[str, ...] = ()
    colours: Mapping[str, str] = field(default_factory=dict, repr=False)
    held_back: Array | None = field(default=None, repr=False)
    recipe: ClassRecipe | None = field(default=None, repr=False)
    # The training's flat positions, and the features at any, in which a typical distance is 1.
    _taught: Array = field(default_factory=lambda: np.empty(0, int), repr=False)
    _points: Callable[[Array], Array] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_points": None}

    @property
    def confidence(self) -> Array:
        """The highest class probability, shape ``(rows, cols)``."""
        return np.asarray(self.probabilities.max(axis=2))

    @property
    def areas(self) -> Array:
        """The number of pixels in each class, shape ``(classes,)``."""
        return np.array([np.count_nonzero(self.labels == number) for number in self.classes])

    @property
    def estimated_accuracy(self) -> float | None:
        """The mean of `held_back`, weighted by the `areas`; None if a fifth of the map has none."""
        if self.held_back is None:
            return None
        known = np.isfinite(self.held_back)
        if not known.any() or self.areas[~known].sum() > self.areas.sum() / 5:
            return None
        return float(np.average(self.held_back[known], weights=self.areas[known] + 1e-9))

    def suggest(self, count: int = 5, *, among: ArrayLike | None = None) -> Array:
        """Return the pixels whose labels would help most, the best first.

        Parameters
        ----------
        count : int
            How many. They are doubtful, typical of many others, and unlike each other.
        among : bool array, shape (rows, cols), optional
            The pixels that could be labelled.

        Returns
        -------
        int array, shape (count, 2)
            Rows and columns.

        Examples
        --------
        >>> cube = np.random.default_rng(0).normal(size=(10, 20, 4))
        >>> classify(cube, None, clusters=2).suggest(3).shape
        (3, 2)
        """
        free = np.isfinite(self.probabilities[..., 0])
        free &= True if among is None else as_mask(among, free.shape, "among")
        free.flat[self._taught] = False
        where = np.flatnonzero(free)
        where = where[draw(len(where), _CANDIDATES, len(self._taught))]
        every = np.concatenate([where, self._taught])
        if self._points is not None:
            points = self._points(every).astype(float)
        else:
            points = self.features[np.divmod(every, free.shape[1])].astype(float)
            points /= np.sqrt(squared_distances(points[:300], points[:300]).mean()) or 1
        best = np.sort(self.probabilities[np.divmod(where, free.shape[1])], axis=1)
        doubt = 1.01 - (best[:, -1] - best[:, -2])
        picks = most_instructive(
            points[: len(where)],
            points[len(where) :],
            doubt,
            check_integer("count", count, 1, 1000),
        )
        return np.column_stack(np.divmod(where[picks], free.shape[1]))
