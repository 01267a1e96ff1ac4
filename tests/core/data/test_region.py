import numpy as np
import pytest
from support import Counted, assert_same, landscape

from napari_kerneldetect import core

CUBE, MATERIAL = landscape(bands=16)
ROWS, COLS = np.indices(CUBE.shape[:2])
DISC = np.hypot(ROWS - 40, COLS - 45) < 22


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("rx", {}),
        ("krx", {}),
        ("paper-krx", {}),
        ("ksmf", {"max_area": 9}),
        ("asd", {"background": ROWS > 30}),
    ],
)
def test_nothing_outside_a_region_matters(name, options):
    found = core.detect(CUBE, name, target=MATERIAL, region=DISC, **options)
    other = np.where(DISC[..., None], CUBE, 5 * CUBE[::-1])
    np.testing.assert_array_equal(
        found, core.detect(other, name, target=MATERIAL, region=DISC, **options)
    )
    np.testing.assert_array_equal(np.isfinite(found), DISC)


def test_statistics_come_from_inside_and_the_target_from_anywhere():
    target = (ROWS < 2) & (COLS < 2)
    expected = core.detect(CUBE[DISC][None], "smf", target=CUBE[target])
    assert_same(core.detect(CUBE, "smf", target=target, region=DISC)[DISC], expected)


@pytest.mark.parametrize("name", ["rx", "krx"])
def test_a_box_equals_the_crop_even_with_a_window(name):
    box = (abs(ROWS - 30) < 12) & (abs(COLS - 50) < 15)
    found = core.detect(CUBE, name, window=(3, 11), region=box)
    np.testing.assert_array_equal(
        found[19:42, 36:65], core.detect(CUBE[19:42, 36:65], name, window=(3, 11))
    )


def test_classes_are_learned_and_given_only_inside():
    training = (ROWS == 30) + 2 * (ROWS == 50) + 3 * (ROWS == 2)
    with pytest.warns(UserWarning, match="Class 3 is marked only outside"):
        result = core.classify(CUBE, training, "lda", region=DISC)
    np.testing.assert_array_equal(result.labels > 0, DISC)
    expected = core.classify(CUBE[DISC][None], training[DISC][None], "lda")
    np.testing.assert_array_equal(result.labels[DISC], expected.labels[0])


def test_a_rate_is_measured_on_the_background_inside():
    rule = core.Threshold("false-alarm-rate", 0.1)
    result = core.Recipe("rx", background=COLS % 2 == 0, region=DISC, threshold=rule).run(CUBE)
    assert (result.scores[DISC & (COLS % 2 == 1)] >= result.level).mean() == pytest.approx(
        0.1, rel=0.3
    )


def test_a_small_region_of_a_huge_cube_costs_its_own_size():
    huge = Counted(np.lib.stride_tricks.as_strided(CUBE.ravel(), (2000, 2000, 16), (64, 64, 4)))
    region = np.zeros((2000, 2000), bool)
    region[900:930, 1000:1040] = True
    result = core.Recipe("krx", region=region, repairs=["spikes"]).run(huge)
    assert np.isfinite(result.scores).sum() == 1200
    assert huge.read < 10 * 1200 * 16
