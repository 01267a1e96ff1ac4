from dataclasses import replace

import dask.array
import numpy as np
import pytest
import spectral
from scipy.optimize import minimize
from scipy.stats import entropy
from support import assert_same, landscape, scene

from napari_kerneldetect import core


def test_tcimf_is_the_dense_formula():
    cube = scene()[0]
    pixels, spectra = cube.reshape(-1, 12), cube[[4, 18, 0, 9], [5, 23, 0, 9]]
    weighted = np.linalg.solve(pixels.T @ pixels, spectra.T)
    weights = weighted @ np.linalg.solve(spectra @ weighted, [1, 1, 0, 0])
    scores = core.detect(cube, "tcimf", target=spectra[:2], false_alarms=spectra[2:])
    assert_same(scores, pixels @ weights)


def test_sid_is_the_symmetric_relative_entropy():
    cube, drawn, _ = scene()
    target = cube[drawn].mean(0)
    expected = -entropy(cube, target, axis=2) - entropy(target, cube, axis=2)
    assert_same(core.detect(cube, "sid", target=drawn), expected)


def spectral_mnf(cube):
    noise = spectral.noise_from_diffs(cube, direction="right")
    return spectral.mnf(spectral.calc_stats(cube), noise)


def test_mnf_agrees_with_spectral_python():
    cube = landscape()[0].astype(float)
    expected, found = spectral_mnf(cube).reduce(cube, num=4), np.asarray(core.mnf(cube, 4).data)
    assert_same(found * np.sign((found * expected).sum(axis=(0, 1))), expected)


def test_mtmf_is_the_matched_filter_and_marks_what_is_no_mixture():
    cube, material = (part.astype(float) for part in landscape())
    cube[5, 5] += 0.4 * (material - cube[5, 5])
    cube[9, 9] += 0.4 * (material - cube[9, 9]) + 0.03 * np.cos(np.arange(48))
    found = np.asarray(core.mtmf(cube, material, 48).data)
    fill = spectral.matched_filter(cube, material)
    assert_same(found[..., 0], fill)
    transform = spectral_mnf(cube)
    values, target = (transform.reduce(part, num=48) for part in (cube, material[None, None]))
    share, spread = fill.clip(0, 1)[..., None], values.std(axis=(0, 1), ddof=1)
    off = (values - fill[..., None] * target) / (spread + share * (1 - spread))
    assert_same(found[..., 1], np.linalg.norm(off, axis=2), 1e-3)
    assert found[9, 9, 1] > 3 * found[5, 5, 1]


def test_continuum_removal_agrees_with_spectral_python():
    values, waves = landscape(20, 20)[0].astype(float), np.geomspace(400, 2400, 48)
    expected = spectral.remove_continuum(values, waves)
    assert_same(
        np.asarray(core.remove_continuum(core.Cube(values, wavelengths=waves)).data), expected
    )
    backwards = core.Spectra(values[0, :, ::-1], wavelengths=waves[::-1])
    assert_same(core.remove_continuum(backwards).values[:, ::-1], expected[0])
    values[0, 0, 7], kept = np.nan, np.arange(48) != 7
    gapped = core.remove_continuum(core.Spectra(values[0, 0], wavelengths=waves)).values[0]
    assert_same(gapped[kept], spectral.remove_continuum(values[0, 0, kept], waves[kept]))


def mixtures():
    random = np.random.default_rng(0)
    members, shares = random.uniform(0.1, 0.9, (4, 15)), random.dirichlet([2] * 4, (30, 30))
    shares[[3, 9, 20, 28], [4, 25, 11, 2]] = np.eye(4)
    return shares @ members + random.normal(0, 0.002, (30, 30, 15)), members, shares


def test_the_pure_pixels_are_the_endmembers_and_unmix_the_rest():
    cube, members, shares = mixtures()
    cube[0, 0] = np.nan
    found = core.endmembers(cube, 4)
    order = [np.linalg.norm(found.values - each, axis=1).argmin() for each in members]
    np.testing.assert_allclose(found.values[order], members, atol=0.01)
    lazy = core.unmix(dask.array.from_array(cube, (8, -1, -1)), found.select(order)).data
    result = np.asarray(lazy)
    assert np.isnan(result[0, 0]).all()
    np.testing.assert_allclose(result[1:, :, :4], shares[1:], atol=0.02)


@pytest.mark.parametrize("sum_to_one", [False, True])
def test_abundances_agree_with_a_general_solver(sum_to_one):
    cube, members, _ = mixtures()
    cube = 1.3 * cube[:2, :4] - 0.6 * members[0]
    found = np.asarray(core.unmix(cube, members, sum_to_one=sum_to_one).data).reshape(8, 5)
    rules = [{"type": "eq", "fun": lambda a: a.sum() - 1}] * sum_to_one
    for pixel, own in zip(cube.reshape(8, -1), found, strict=True):
        best = minimize(
            lambda a, pixel=pixel: ((a @ members - pixel) ** 2).sum(), np.full(4, 0.25),
            bounds=[(0, None)] * 4, constraints=rules, method="SLSQP", tol=1e-14,
        )  # fmt: skip
        np.testing.assert_allclose(own, [*best.x, np.sqrt(best.fun / 15)], atol=1e-4)
    assert (found[:, 0] == 0).any()


def test_mistakes_name_their_cause():
    cube, members, _ = mixtures()
    with pytest.raises(ValueError, match="cannot be told apart"):
        core.unmix(cube, [*members, members[:2].mean(0)])
    with pytest.raises(ValueError, match="components must be"):
        core.mnf(replace(core.Cube(cube), good_bands=np.arange(15) < 3), 4)
    with pytest.raises(ValueError, match="needs a target"):
        core.mtmf(cube, None)
