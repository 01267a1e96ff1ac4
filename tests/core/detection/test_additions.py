"""What is added to the papers' detectors, each against its own formula."""

import numpy as np
import pytest
from support import assert_same, scene

from napari_kerneldetect import core


def test_local_contrast_divides_by_the_neighbourhood():
    cube = scene()[0]
    bare = core.detect(cube, "rx")
    logs = np.log(bare)
    around = [
        logs[max(row - 2, 0) : row + 3, max(col - 2, 0) : col + 3].mean()
        for row, col in np.ndindex(bare.shape)
    ]
    found = core.detect(cube, core.Detector("rx", contrast=5))
    assert_same(found, bare.ravel() / np.exp(around) ** 0.7)


@pytest.mark.parametrize(
    ("name", "gain", "shift"),
    [("ksmf", 1.5, 0), ("kosp", 1.5, 0), ("kasd", 0.02, 0), ("kmsd", 0.1, 0.9)],
)
def test_a_run_with_a_fill_is_the_higher_of_two_detectors(name, gain, shift):
    cube, drawn, other = scene()
    whole = gain * core.detect(cube, name, target=drawn) + shift
    silenced = core.Detector(name, whole_pixels=(core.Detector(name), 0, -1e9))
    mixed = core.detect(cube, silenced, target=drawn, fill=0.05)
    assert (whole[other] > mixed[other]).all()
    assert_same(core.detect(cube, name, target=drawn, fill=0.05), np.maximum(whole, mixed))


def test_trimming_leaves_out_the_pixels_most_like_the_target():
    cube, drawn, other = scene()
    found = core.detect(cube, core.Detector("smf", trim_targets=8.5 / 720), target=drawn)
    assert_same(found, core.detect(cube, "smf", target=drawn, background=~(drawn | other)))
