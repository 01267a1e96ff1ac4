"""No-data that nobody declared, and what must not be taken for it."""

import numpy as np
import pytest
from support import landscape

from napari_kerneldetect import core, io

CUBE, MATERIAL = landscape()
ROWS, COLS = np.indices(CUBE.shape[:2])
TARGET = (abs(ROWS - 35) < 2) & (abs(COLS - 70) < 2)
AREAS = {
    "a slanted border": COLS < 5 + ROWS // 4,
    "a hole": np.hypot(ROWS - 30, COLS - 30) < 9,
    "most of the frame": (COLS < 62) | (abs(ROWS - 35) > 12),
}
pytestmark = pytest.mark.filterwarnings("error")


def with_area(area, value, bands=slice(None)):
    given, declared = CUBE.copy(), CUBE.copy()
    given[area, bands], declared[area, bands] = value, np.nan
    return given, declared


@pytest.mark.parametrize("area", AREAS)
@pytest.mark.parametrize("value", [0, -1, 0.5, 1234, MATERIAL], ids=lambda v: str(np.mean(v)))
@pytest.mark.parametrize("name", ["rx", "krx", "ksmf"])
def test_an_area_of_one_spectrum_scores_as_if_declared(area, value, name):
    given, declared = with_area(AREAS[area], value)
    with pytest.warns(UserWarning, match=f"^{AREAS[area].sum()} pixels .* taken as no-data"):
        found = core.detect(given, name, target=TARGET)
    np.testing.assert_array_equal(found, core.detect(declared, name, target=TARGET))


@pytest.mark.parametrize("values", [[-9999], [65535], [-99.5], [-9999, 32767], [-9999, -32768]])
@pytest.mark.parametrize("area", [AREAS["a hole"], (ROWS == 3) & (COLS < 2)], ids=["many", "two"])
def test_impossible_values_in_some_bands(values, area):
    given, declared = with_area(area, values[0], slice(5, 9))
    given[60, 50:52, 20], declared[60, 50:52, 20] = values[-1], np.nan
    result = core.Recipe("krx").run(given)
    assert "far outside the data" in result.notes[0]
    np.testing.assert_array_equal(result.scores, core.Recipe("krx").run(declared).scores)


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (np.s_[:, 40], MATERIAL),
        (np.s_[20:22], 0.5),
        (np.s_[9:15, 9:15], MATERIAL),
        (np.s_[9, 9], 30 * MATERIAL),
        (np.s_[9:11, 9:11], 3),
    ],
    ids=["a road", "a grey road", "a panel", "a glint", "a bright square"],
)
@pytest.mark.filterwarnings("ignore:The cube looks damaged")
def test_targets_of_one_spectrum_stay_data(where, value):
    cube = CUBE.copy()
    cube[where] = value
    assert np.isfinite(core.detect(cube, "rx")).all()


def test_darkness_and_images_without_noise_stay_data(rng):
    photons = rng.poisson(np.where(AREAS["a hole"][..., None], 20, 0.1), (70, 80, 8))
    patches = np.kron(rng.random((7, 8, 6)), np.ones((10, 10, 1)))
    for cube in (photons, patches):
        assert np.isfinite(core.detect(cube, "rx")).all()


def test_an_area_that_the_user_marked_stays_data():
    given, _ = with_area(hole := AREAS["a hole"], MATERIAL)
    patch = (abs(ROWS - 30) < 3) & (abs(COLS - 30) < 3)
    result = core.Recipe("smf", target=patch).run(given)
    for scores in (
        result.scores,
        result.portable().run(given).scores,
        result.model.score(given.copy()),
    ):
        np.testing.assert_allclose(scores[hole], 1, atol=1e-3)
    assert (core.classify(given, patch + 2 * (ROWS == 60), "lda").labels[hole] == 1).all()
    # An outline that strays over the edge does not make it data.
    stray = core.Recipe("smf", target=(abs(ROWS - 30) < 3) & (abs(COLS - 39) < 3))
    assert np.isnan(stray.run(given, reuse=result.model).scores[hole]).all()


def test_classes_features_spectra_and_other_cubes_leave_it_out():
    given, declared = with_area(border := AREAS["a slanted border"], 0)
    training = TARGET + 2 * (ROWS == 60)
    calls = [
        lambda cube: core.classify(cube, training, "kda").labels,
        core.extract_features,
        lambda cube: core.fit(CUBE, "rx").score(cube),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match="taken as no-data"):
            np.testing.assert_array_equal(call(given), call(declared))
    assert len(core.extract_spectra(given, ROWS == 60)) == (~border[60]).sum()


def test_the_value_can_be_set_or_the_search_switched_off():
    given, _ = with_area(border := AREAS["a slanted border"], 0)
    given[40, 40] = 0.875
    assert np.isfinite(core.Recipe("rx", nodata="off").run(given).scores).all()
    found = core.Recipe("rx", nodata=0.875).run(given).scores
    assert np.isnan(found).sum() == border.sum() + 1


def test_the_real_border_of_muufl(scenes):
    contents = io.read(scenes / "muufl-anomaly-51x88-no-truth.mat")
    with pytest.warns(UserWarning, match="604 pixels"):
        scores = core.detect(contents.cube, "krx")
    np.testing.assert_array_equal(np.isfinite(scores), contents.maps["mask_sub"])
