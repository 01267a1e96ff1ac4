"""The figures that the defaults must keep on real scenes; `benchmarks` has the protocols."""

from functools import cache

import numpy as np
import pytest

from benchmarks import protocols
from benchmarks.scenes import PUBLISHED, SCENES
from napari_kerneldetect import core, io


@cache
def measure(folder, protocol, name, names=SCENES, **options):
    return protocols.means(protocols.run(protocol, protocols.ours(name, **options), folder, names))


def test_anomalies(scenes):
    assert measure(scenes, protocols.anomaly, "krx")[0] > 0.98
    assert measure(scenes, protocols.anomaly, "krx", PUBLISHED, max_area=150)[0] > 0.986


@pytest.mark.parametrize("twin", ["smf", "asd", "osp", "msd"])
def test_each_kernel_detector_beats_its_twin(scenes, twin):
    kernel, linear = (measure(scenes, protocols.target, name) for name in (f"k{twin}", twin))
    assert kernel[0] > max(linear[0], 0.975)
    assert kernel[1] > max(linear[1], 0.68)


def test_subpixel_targets(scenes):
    auc, precision = measure(scenes, protocols.subpixel, "ksmf", fill=0.15)
    assert auc > 0.985
    assert precision > 0.6


@pytest.mark.parametrize("name", ["ksmf", "kasd"])
def test_seeking_mixtures_still_finds_whole_targets(scenes, name):
    assert measure(scenes, protocols.target, name, ("abu-airport-2",), fill=0.15)[0] > 0.95


def test_field_spectra_find_their_materials(scenes):
    from scipy.io import loadmat

    cube = io.read_cube(scenes / "dlr-hysu/full.hdr")
    library = io.read_spectra(scenes / "dlr-hysu/library-field-svc.txt")
    masks = loadmat(scenes / "dlr-hysu/masks.mat")["materials"]
    for at in range(5):
        with pytest.warns(UserWarning, match="multiplied by 0.0001"):
            scores = core.detect(cube, "ksmf", target=library.select(at))
        assert masks[..., at].flat[np.nanargmax(scores)]
