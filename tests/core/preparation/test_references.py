"""Ordinary mistakes at the bench."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from support import write_envi, yard

from napari_kerneldetect import core, io

TRUTH = yard(bands=16)[0].data
LAMP = 3000 * (0.3 + 0.7 * np.exp(-(((np.arange(16) - 8) / 4) ** 2)))
PANEL = np.ones((20, 80, 16))


def camera(seen):
    noise = np.random.default_rng(len(seen)).normal(0, 3, seen.shape)
    return (100 + LAMP * seen + noise).round().clip(0, 4095)


def calibrated(raw=None, **references):
    references = {"white": camera(PANEL), "dark": camera(0 * PANEL)} | references
    return core.calibrate(camera(TRUTH) if raw is None else raw, **references)


def error(cube):
    return np.nanpercentile(np.abs(cube.data[:] - TRUTH)[..., cube.good_bands], 99)


@pytest.mark.parametrize("lines", [20, 70])
def test_sound_references_draw_no_warning_and_are_averaged(lines):
    white, dark = camera(np.ones((lines, 80, 16))), camera(np.zeros((lines, 80, 16)))
    with warnings.catch_warnings(action="error"):
        cube = calibrated(white=white, dark=dark)
    expected = (camera(TRUTH) - dark.mean(0)) / (white.mean(0) - dark.mean(0))
    np.testing.assert_allclose(cube.data[:], expected, 1e-5)


def test_a_frames_white_is_used_pixel_by_pixel():
    light = 1 - 0.3 * np.linspace(-1, 1, 70)[:, None, None] ** 2 * np.ones(TRUTH.shape)
    assert error(calibrated(camera(light * TRUTH), white=camera(light))) < 0.01


@pytest.mark.parametrize(
    "where", [np.s_[:7], np.s_[-12:], np.s_[4:9, 30:40], np.s_[:, 60:]], ids=str
)
def test_what_is_not_the_panel_is_left_out(where):
    seen = PANEL.copy()
    seen[where] = 0.3
    with pytest.warns(UserWarning, match="not the panel"):
        cube = calibrated(white=camera(seen))
    assert error(cube) < 0.01
    assert np.isfinite(cube.data[:, :58]).all()


def test_a_saturated_white_costs_only_its_clipped_bands():
    with pytest.warns(UserWarning, match="saturated in the bands"):
        cube = calibrated(camera(1.6 * TRUTH), white=camera(1.6 * PANEL))
    np.testing.assert_array_equal(cube.good_bands, 100 + 1.6 * LAMP < 4095)
    assert error(cube) < 0.01


def test_faults_of_the_dark_reference():
    seen = 0 * PANEL
    seen[:4] = 0.2
    with pytest.warns(UserWarning, match="dark reference is uneven"):
        assert error(calibrated(dark=camera(seen))) < 0.01
    with pytest.warns(UserWarning, match="light leaked"):
        calibrated(dark=camera(0.05 * PANEL))


def test_another_exposure_is_corrected_or_named(tmp_path):
    scene, white = (
        io.read_cube(write_envi(tmp_path / f"{time}.img", camera(seen), extra=f"tint = {time}"))
        for time, seen in ((30, TRUTH), (6, PANEL / 5))
    )
    assert error(calibrated(scene, white=white)) < 0.02
    with pytest.warns(UserWarning, match="brighter than the white"):
        calibrated(white=camera(PANEL / 5))


def test_a_panel_in_the_scene_is_checked():
    seen, mask = TRUTH.copy(), np.zeros((70, 80), bool)
    seen[:8, :8], mask[:8, :10] = 1, True
    with pytest.warns(UserWarning, match="panel is uneven"):
        cube = calibrated(camera(seen), white=mask)
    np.testing.assert_allclose(cube.data[20:], TRUTH[20:], atol=0.02)
    with pytest.warns(UserWarning, match="panel is saturated"):
        calibrated(camera(1.6 * seen), white=seen[..., 0] == 1)


def test_bands_out_of_register_are_noticed_and_aligned_on_request():
    random = np.random.default_rng(0)
    covers = ndimage.gaussian_filter(random.normal(size=(120, 120, 4)), (3, 3, 0)).argmax(axis=2)
    sound = random.uniform(0.1, 0.9, (4, 5))[covers] + random.normal(0, 0.003, (120, 120, 5))
    assert not core.screen(sound).findings
    moved = sound.copy()
    moved[..., 1], moved[..., 4] = np.roll(sound[..., 1], 3, 0), np.roll(sound[..., 4], -4, 1)
    assert "out of register by up to 4" in str(core.screen(moved).findings[0])
    aligned = core.screen(moved, repairs=["alignment"]).cube.data[5:-5, 5:-5]
    assert np.abs(aligned - sound[5:-5, 5:-5]).mean() < 0.003


def test_a_stated_quantity_overrules_the_guess():
    cube, library, _ = yard()
    with pytest.warns(UserWarning, match="radiance"):
        core.detect(
            core.Cube(cube.data, wavelengths=cube.wavelengths, quantity="radiance"),
            "smf",
            target=library,
        )
    assert any(
        "taken as reflectance" in note for note in core.find(cube.data, library.values[0]).notes
    )
