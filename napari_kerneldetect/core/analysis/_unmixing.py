"""Endmembers, and the abundance of each in every pixel."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Progress, check_integer
from ..data import Cube, Rows, Spectra, spectra_of
from ..engine import single_threaded_blas
from ._mnf import transform_of
from ._scene import Scene, projected

_MAX_ENDMEMBERS = 60
_SKEWERS = 300
# The weight of the equation that makes the abundances sum to 1.
_SUM_WEIGHT = 1e5


def _extremes(mean: Array, skewers: Array, rows: Rows) -> Array:
    """Return those of a block's spectra that lie farthest along any of the directions."""
    spectra = rows.columns(slice(None))[0]
    return _farthest(mean, skewers, spectra) if len(spectra) else spectra


def _farthest(mean: Array, skewers: Array, spectra: Array) -> Array:
    along = projected(mean, skewers, spectra)
    return np.asarray(spectra[np.union1d(along.argmin(axis=0), along.argmax(axis=0))])


@single_threaded_blas()
def endmembers(
    cube: Cube | ArrayLike,
    count: int,
    *,
    region: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Spectra:
    """Return the purest pixels: those that span the largest simplex.

    Parameters
    ----------
    cube : Cube or array, shape (rows, cols, bands)
        The image. Screen it first, since a faulty pixel is extreme too.
    count : int
        How many, from 2 to 60.
    region, progress : optional
        As in `mnf`.

    Returns
    -------
    Spectra
        Named ``"endmember A"`` and so on.

    Raises
    ------
    ValueError
        If the cube has too few bands or too few different pixels.

    See Also
    --------
    unmix : Map their abundances.

    Notes
    -----
    Candidates are the extremes along seeded directions among the principal components, as in the
    pixel purity index. N-FINDR [1]_ chooses among them.

    References
    ----------
    .. [1] M. Winter, 1999, doi:10.1117/12.366289.

    Examples
    --------
    >>> cube = np.linspace(0, 1, 100).reshape(10, 10, 1) * [1, -1, 0] + [0, 1, 1]
    >>> sorted(endmembers(cube, 2).values.tolist())
    [[0.0, 1.0, 1.0], [1.0, 0.0, 1.0]]
    """
    scene = Scene.of(cube, None, region, progress)
    count = check_integer("count", count, 2, min(int(scene.bands.sum()) + 1, _MAX_ENDMEMBERS))
    mean, matrix, variances = transform_of(scene, count - 1, noise=False)
    if variances[-1] <= 1e-12 * variances[0]:
        raise ValueError(f"The cube holds fewer than {count} different materials; ask for fewer.")
    matrix = matrix / np.sqrt(variances)
    skewers = matrix @ np.random.default_rng(0).normal(size=(count - 1, _SKEWERS))
    candidates = scene.sample[:0]
    for more in scene.pixels.map(
        partial(_extremes, mean, skewers), scene.bands, scene.job.part(0.5, 1)
    ):
        candidates = (
            _farthest(mean, skewers, np.vstack([candidates, more])) if len(more) else candidates
        )
    points = np.column_stack([projected(mean, matrix, candidates), np.ones(len(candidates))])
    chosen, left = [], points.copy()
    for _ in range(count):
        chosen.append(at := int(np.linalg.norm(left, axis=1).argmax()))
        left -= np.outer(left @ left[at], left[at] / (left[at] @ left[at]))
    for _ in range(20 * count):
        # By Cramer's rule, a point's weight on a corner is the gain in volume from taking it.
        gains = np.abs(points @ np.linalg.pinv(points[chosen]))
        if gains.max() < 1 + 1e-9:
            break
        point, corner = divmod(int(gains.argmax()), count)
        chosen[corner] = point
    values = np.full((count, len(scene.bands)), np.nan)
    values[:, scene.bands] = candidates[chosen]
    names = [f"endmember {chr(65 + at % 26) * (1 + at // 26)}" for at in range(count)]
    return replace(spectra_of(scene.pixels, values), names=names, files=scene.pixels.cube.files)


def _unmixed(members: Array, sum_to_one: bool, spectra: Array) -> Array:
    from scipy.optimize import nnls

    size = np.linalg.norm(members, axis=1).max()
    basis, triangle = np.linalg.qr(members.T / size)
    sides = spectra @ basis / size
    if sum_to_one:
        triangle = np.vstack([np.full(len(members), _SUM_WEIGHT), triangle])
        sides = np.column_stack([np.full(len(sides), _SUM_WEIGHT), sides])
    shares = np.array([nnls(triangle, side, maxiter=50 * len(members))[0] for side in sides])
    return np.column_stack([shares, np.sqrt(((spectra - shares @ members) ** 2).mean(axis=1))])


def unmix(cube: Cube | ArrayLike, members: Spectra | ArrayLike, *, sum_to_one: bool = True) -> Cube:
    """Return the abundances that explain each pixel best, none below 0, and what is left over.

    Parameters
    ----------
    cube : Cube or array, shape (rows, cols, bands)
        The image.
    members : Spectra or array, shape (k, bands)
        The endmembers, from a library or from `endmembers`.
    sum_to_one : bool
        Whether the abundances must also sum to 1: fully constrained least squares [1]_.

    Returns
    -------
    Cube
        Of the shape ``(rows, cols, k + 1)``, computed as it is read. The last band is the root
        mean square of the residual, in the cube's units.

    Raises
    ------
    ValueError
        If an endmember has gaps, or is a mixture of the others.

    References
    ----------
    .. [1] D. Heinz and C.-I Chang, 2001, doi:10.1109/36.911111.

    Examples
    --------
    >>> unmix([[[0.25, 0.75, 1]]], [[1, 0, 1], [0, 1, 1]]).data[0, 0].round(3).tolist()
    [0.25, 0.75, 0.0]
    """
    if not isinstance(members, Spectra) and np.asarray(members).dtype.kind not in "uif":
        raise ValueError("The endmembers must be spectra; make them with endmembers.")
    scene = Scene.of(cube, members)
    spectra = scene.spectra
    if np.isnan(spectra).any():
        raise ValueError("An endmember has gaps that the others have not; exclude those bands.")
    lifted = np.column_stack([spectra, np.full(len(spectra), sum_to_one * np.abs(spectra).max())])
    if len(spectra) > _MAX_ENDMEMBERS or np.linalg.matrix_rank(lifted) < len(spectra):
        raise ValueError(
            f"These {len(spectra)} endmembers cannot be told apart on {spectra.shape[1]} bands; "
            f"give at most {_MAX_ENDMEMBERS}, of which none is a mixture of the others."
        )
    return scene.result(partial(_unmixed, spectra, sum_to_one), len(spectra) + 1)
