import numpy as np
import pytest
from support import assert_same

from benchmarks.scenes import load
from napari_kerneldetect import core

EVEN = np.arange(400.0, 1000, 10)
GRIDS = {
    "even": EVEN,
    "falling": EVEN[::-1],
    "a gap": np.r_[EVEN[:30], EVEN[30:] + 200],
    "overlapping": np.r_[EVEN[:30], EVEN[30:] - 30],
    "broad": np.array([490.0, 560, 665, 842, 1610, 2190]),
}


def on_bands(values, source, centres, own=None, widths=None):
    cube = core.Cube(np.ones((2, 2, len(centres))), wavelengths=centres, widths=widths)
    return core.match_spectra(
        core.Spectra(values, wavelengths=source, widths=own), cube, scale=1
    ).values[0]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("own", "widths"), [(None, None), (13, 13), (None, 13), (8, None)])
@pytest.mark.parametrize("shift", [0, 0.03, 0.051, -0.08, 0.5])
def test_the_change_vanishes_as_the_grids_meet(grid, own, widths, shift, rng):
    centres = GRIDS[grid]
    values = rng.random(len(centres))
    given = (None if width is None else np.full(len(centres), width) for width in (own, widths))
    found = on_bands(values, centres + shift, centres, *given)
    np.testing.assert_allclose(found, values, rtol=0, atol=abs(shift) / 10 + 1e-12)


def test_a_subset_of_the_same_sensors_bands_is_not_smoothed(rng):
    values = rng.random(60)
    np.testing.assert_allclose(on_bands(values, EVEN + 0.03, EVEN[5:40]), values[5:40], atol=3e-3)


def line(centres, width):
    variance = 12**2 + width**2 / (8 * np.log(2))
    return 1 - 12 / np.sqrt(variance) * np.exp(-((centres - 700) ** 2) / (2 * variance))


@pytest.mark.parametrize("own", [5, 20, 28])
def test_only_the_rest_of_the_width_is_applied(own):
    source = np.arange(400.0, 1000, 2)
    found = on_bands(line(source, own), source, EVEN, np.full(300, own), np.full(60, 30))
    np.testing.assert_allclose(found, line(EVEN, 30), atol=1e-3)


@pytest.mark.parametrize("as_nan", [False, True])
def test_a_gap_is_not_bridged(as_nan):
    source = np.arange(370.0, 1030)
    known = (source < 604) | (source > 796)
    values = np.where(known, source, np.nan)
    found = on_bands(*((values, source) if as_nan else (source[known], source[known])), EVEN)
    assert EVEN[np.isnan(found)].tolist() == list(range(610, 800, 10))
    np.testing.assert_allclose(found[:19], EVEN[:19], atol=1e-6)


def test_a_real_target_survives_a_tiny_shift(scenes):
    values, truth = load(scenes, "abu-airport-2")
    centres = np.linspace(400, 2450, values.shape[2])
    cube, mean = core.Cube(values, wavelengths=centres), values[truth].mean(axis=0)
    shifted = core.detect(cube, "smf", target=core.Spectra(mean, wavelengths=centres + 0.03))
    assert_same(shifted, core.detect(cube, "smf", target=mean))
