import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import minimize

from napari_kerneldetect import core

RANDOM = np.random.default_rng(0)
SPECTRA = 0.4 + 0.5 * ndimage.gaussian_filter1d(RANDOM.normal(size=(4, 60)), 4)
FIELDS = ndimage.gaussian_filter(RANDOM.normal(size=(64, 64, 4)), (3, 3, 0))
SHARES = np.exp(3 * FIELDS / FIELDS.std())
SHARES /= SHARES.sum(axis=2, keepdims=True)
CUBE = SHARES @ SPECTRA + RANDOM.normal(0, 0.003, (64, 64, 60))


@pytest.mark.parametrize("photons", [2, 30, 30_000])
def test_counts_have_the_highest_likelihood(photons):
    dyes = np.exp(-(((np.arange(20) - [[4], [8], [10], [15]]) / 3) ** 2)) + 0.01
    dyes /= dyes.sum(axis=1, keepdims=True)
    random = np.random.default_rng(1)
    counts = random.poisson(photons * random.dirichlet([0.3] * 4, (6, 6)) @ dyes)
    found = core.unmix(
        core.Cube(counts, guess_nodata=False), dyes, sum_to_one=False, noise="counts"
    ).data[:]
    for seen, own in zip(counts.reshape(-1, 20), found.reshape(-1, 5)[:, :4], strict=True):

        def loss(amounts, seen=seen):
            return amounts.sum() - seen @ np.log(amounts @ dyes + 1e-300)

        best = minimize(loss, np.full(4, photons / 4), bounds=[(1e-9, None)] * 4).fun
        assert loss(own.astype(float)) <= best + 0.01


@pytest.mark.parametrize("fault", ["spikes", "glint"])
def test_endmembers_resist_outliers(fault):
    cube, at = CUBE.copy(), np.arange(5, 60, 9)
    if fault == "spikes":
        cube[at, at[::-1], at] = 6
    else:
        cube[at[:2], at[:2]] *= 6
    with pytest.warns(UserWarning, match="spikes|outliers"):
        found = core.endmembers(cube, 4).values
    assert np.abs(found[:, None] - SPECTRA).max(axis=2).min(axis=0).max() < 0.03


@pytest.mark.filterwarnings("ignore:The cube looks damaged")
def test_mnf_survives_noise_along_lines():
    striped = CUBE + np.random.default_rng(1).normal(0, 0.01, (64, 1, 60))
    x, y = (a.reshape(-1, a.shape[2]) for a in (core.mnf(striped, 3).data[:], SHARES))
    y = y - y.mean(axis=0)
    assert (y - x @ np.linalg.lstsq(x, y)[0]).var() < 0.15 * y.var()


def test_spectra_of_one_name_are_one_class():
    members = core.Spectra(SPECTRA, names=["a", "b", "a", "c"])
    maps = core.unmix(CUBE, members).data[:]
    assert maps.shape[2] == 4
    np.testing.assert_allclose(maps[..., 0], SHARES[..., 0] + SHARES[..., 2], atol=0.04)


def test_an_entry_that_costs_the_others_bands_is_named():
    values = SPECTRA.copy()
    values[2, 50:] = np.nan
    with pytest.warns(UserWarning, match="51-60 were left out for all the spectra, as 'c'"):
        maps = core.unmix(CUBE, core.Spectra(values, names="abcd")).data[:]
    np.testing.assert_allclose(maps[..., :4], SHARES, atol=0.05)
