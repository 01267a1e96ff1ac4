import numpy as np
import pytest
from support import landscape, scene

from napari_kerneldetect import core, io

FINE = np.arange(350.0, 2501)


def cube(level=0.3, **options):
    centres = np.arange(400.0, 2401, 20)
    values = level * np.random.default_rng(0).uniform(0.5, 1.5, (6, 6, len(centres)))
    return core.Cube(values, wavelengths=centres, **options)


@pytest.mark.parametrize("width", [12, 45])
def test_resampling_is_a_convolution_with_each_band(width):
    scene = cube(widths=np.full(101, width))
    line = core.Spectra(0.5 - 0.4 * np.exp(-((FINE - 1010) ** 2) / (2 * 15**2)), wavelengths=FINE)
    # Two Gaussians convolve to one whose variance is the sum of theirs.
    variance = 15**2 + width**2 / (8 * np.log(2))
    dip = 15 / np.sqrt(variance) * np.exp(-((scene.wavelengths - 1010) ** 2) / (2 * variance))
    np.testing.assert_allclose(
        core.match_spectra(line, scene).values[0], 0.5 - 0.4 * dip, atol=1e-3
    )


@pytest.mark.parametrize("theirs", [1, 100, 10_000])
@pytest.mark.parametrize("ours", [1, 100, 10_000])
def test_scales_are_reconciled(theirs, ours):
    matched = core.match_spectra(
        core.Spectra(np.full(2151, 0.4 * theirs), wavelengths=FINE), cube(0.3 * ours)
    )
    np.testing.assert_allclose(matched.values, 0.4 * ours)
    assert bool(matched.notes) == (theirs != ours)


def test_uncovered_bands_are_left_out_and_reported():
    short = core.Spectra(np.linspace(0.1, 0.5, 651), wavelengths=FINE[:651])
    with pytest.warns(UserWarning, match="do not cover were left out: 32-101"):
        scores = core.detect(cube(), "sam", target=short)
    assert np.isfinite(scores).all()
    assert core.fit(cube(), "sam", target=short).bands.sum() == 31


@pytest.mark.parametrize("level", [0.002, 8, 3e6])
def test_radiance_against_reflectance_is_reported(level):
    spectrum = core.Spectra(np.full(2151, 0.4), wavelengths=FINE, reflectance=True)
    assert "radiance" in " ".join(core.match_spectra(spectrum, cube(level)).notes)


def test_a_bright_drawn_target_keeps_its_units():
    scene, mask = cube(), np.eye(6, dtype=bool)
    scene.data[0, 0] *= 400
    mask[1:] = False
    matched = core.match_spectra(core.extract_spectra(scene, mask), cube())
    assert np.array_equal(matched.values[0], scene.data[0, 0])


def test_spectra_that_cannot_be_matched_are_refused():
    with pytest.raises(ValueError, match="no band in common"):
        core.match_spectra(core.Spectra([1, 2, 3], wavelengths=[8000, 9000, 9500]), cube())
    with pytest.raises(ValueError, match="no wavelengths"):
        core.match_spectra(core.Spectra([1, 2, 3]), cube())
    with pytest.raises(ValueError, match="Several names"):
        core.Spectra(np.eye(2), names=["red cloth", "blue cloth"]).select("cloth")


def test_a_darker_scene_is_not_taken_for_other_units():
    bright = np.random.default_rng(0).uniform(0.4, 0.9, (30, 20, 6))
    bright[:2] *= 4
    spectra = core.extract_spectra(bright, np.eye(30, 20, dtype=bool))
    darker = np.vstack([bright, bright / 10, bright / 10])
    np.testing.assert_array_equal(core.match_spectra(spectra, darker).values, spectra.values)


@pytest.mark.parametrize("gain", [1, 10])
@pytest.mark.parametrize("excluded", ["1-8", "9-12"])
def test_leaving_out_bands_is_no_change_of_units(gain, excluded):
    values, drawn, _ = scene()
    values = values * np.repeat([60, 60, 0.3], 4)
    values[drawn, 8:] *= gain
    result = core.Recipe("smf", target=drawn, exclude_bands=excluded).run(values)
    again = result.portable().run(values)
    np.testing.assert_array_equal(again.scores, result.scores)
    assert again.notes == ()


@pytest.mark.parametrize(("level", "factor"), [(3, 100), (0.03, 1), (300, 10_000)])
@pytest.mark.parametrize("value", [0.004, 0.9])
def test_known_reflectance_outranks_its_magnitude(level, factor, value):
    known = core.Spectra(np.full(2151, value), wavelengths=FINE, reflectance=True)
    np.testing.assert_allclose(core.match_spectra(known, cube(level)).values, value * factor)


def test_dark_bands_and_glint_do_not_change_a_cubes_units():
    known = core.Spectra(np.full(2151, 0.01), wavelengths=FINE, reflectance=True)
    counts, fractions = cube(3000), cube()
    counts.data[..., 90:] /= 50
    fractions.data[0] *= 10
    np.testing.assert_allclose(core.match_spectra(known, counts.exclude("1-90")).values, 100)
    np.testing.assert_allclose(core.match_spectra(known, fractions).values, 0.01)


def sunlight(centres):
    """Return a black body's light, with the main absorptions of the air."""
    dips = [(762, 6, 0.5), (940, 22, 0.6), (1135, 25, 0.7), (1400, 50, 1), (1880, 60, 1)]
    through = np.prod(
        [1 - depth * np.exp(-(((centres - at) / width) ** 2)) for at, width, depth in dips], 0
    )
    return through * 1e16 / centres**5 / np.expm1(1.44e7 / centres / 5800)


@pytest.mark.parametrize("level", [0.3, 30, 3000])
@pytest.mark.parametrize("last", [900, 1000, 2400])
@pytest.mark.parametrize("known", [False, True])
def test_radiance_is_told_by_its_shape_at_any_size(level, last, known):
    centres = np.arange(400.0, last, 5)
    ground = 0.3 + landscape(20, 20, len(centres))[0] / 3
    library = core.Spectra(ground[0, 0], wavelengths=centres, reflectance=known)
    light = sunlight(centres)
    radiance = core.Cube(ground * light * level / (0.4 * light.mean()), wavelengths=centres)
    assert "looks like radiance" in " ".join(core.match_spectra(library, radiance).notes)
    assert (
        core.match_spectra(core.Spectra(radiance.data[0, 0], wavelengths=centres), radiance).notes
        == ()
    )
    assert core.match_spectra(library, core.Cube(ground, wavelengths=centres)).notes == ()


def test_real_radiance_and_reflectance_are_told_apart(data):
    library = io.read_spectra(data / "formats/envi-libraries/berlin-urban.sli")
    files = {"envi/aviris-ng-radiance-a.hdr": True, "envi/corn-kernel.hdr": True}
    files |= {"envi/emit-reflectance.hdr": False, "tiff/enmap-potsdam-tile.tif": False}
    for name, radiance in files.items():
        cube = io.read_cube(data / "formats" / name)
        for at in range(0, 75, 5):
            assert (
                "looks like radiance"
                in " ".join(core.match_spectra(library.select(at), cube).notes)
            ) == radiance


def test_bare_wavenumbers_are_matched_and_a_stated_unit_holds(tmp_path):
    axis = np.arange(4000.0, 600, -2)
    np.savetxt(tmp_path / "a.csv", np.c_[axis, axis / 100], delimiter=",")
    wanted = np.linspace(3900, 900, 50)
    infrared = core.Cube(np.full((2, 2, 50), 0.3), wavelengths=1e7 / wanted)
    guessed = io.read_spectra(tmp_path / "a.csv", scale=100)
    assert "look like nanometres" in guessed.notes[0]
    assert "wavenumbers were assumed" in core.match_spectra(guessed, infrared).notes[0]
    stated = io.read_spectra(tmp_path / "a.csv", unit="cm-1", scale=100)
    assert stated.notes == core.match_spectra(stated, infrared).notes == ()
    for spectra in (guessed, stated):
        np.testing.assert_allclose(
            core.match_spectra(spectra, infrared).values[0], wanted / 1e4, rtol=2e-3
        )
    assert not core.match_spectra(guessed, cube().exclude("1-11")).notes
