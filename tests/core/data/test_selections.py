"""Choosing bands and samples."""

import numpy as np
import pytest
from support import scene

from napari_kerneldetect import core


@pytest.mark.parametrize("text", ["1400 nm", "300 nm", "650 nm", "1.4 um", "900-950 nm", "water"])
def test_a_wavelength_that_no_band_has_drops_nothing(text):
    centres = np.r_[400:600:10, 700:800:10]
    cube = core.Cube(scene(bands=30)[0], wavelengths=centres)
    assert cube.exclude(text).good_bands.all()
    assert f"no band at {text!r}" in cube.exclude(text).notes[0]
    assert core.Recipe("rx", exclude_bands=text).run(cube).notes == cube.exclude(text).notes
    assert centres[~cube.exclude("794 nm").good_bands].tolist() == [790]


@pytest.mark.parametrize(("off", "on"), [(0, 255), (0, 7), (0.0, 1.0), (np.nan, 1)])
def test_a_mask_is_a_mask_with_as_many_columns_as_bands(off, on):
    cube, drawn, other = scene(bands=30)
    found = core.detect(
        cube, "smf", target=np.where(drawn, on, off), background=np.where(other, off, on)
    )
    np.testing.assert_array_equal(found, core.detect(cube, "smf", target=drawn, background=~other))


def test_a_label_image_of_that_shape_is_refused_and_spectra_are_not():
    cube, drawn, other = scene(bands=30)
    with pytest.raises(ValueError, match="could be a mask or spectra"):
        core.detect(cube, "smf", target=drawn + 2 * other)
    np.testing.assert_array_equal(
        *(core.detect(cube, "smf", target=t) for t in (cube[:, 5], core.Spectra(cube[:, 5])))
    )
