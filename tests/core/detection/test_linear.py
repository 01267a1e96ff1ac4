"""The linear detectors against Spectral Python, dense formulas and published figures."""

import subprocess
import sys

import numpy as np
import pytest
import spectral
from support import assert_same, scene

from benchmarks.scenes import load
from napari_kerneldetect import core

PUBLISHED_RX = {
    "abu-airport-1": 0.8221,
    "abu-airport-2": 0.8404,
    "abu-airport-4": 0.9526,
    "abu-urban-1": 0.9907,
    "abu-beach-1": 0.9807,
}


def test_core_loads_neither_napari_nor_qt():
    code = (
        "import sys, napari_kerneldetect.core, napari_kerneldetect.io, napari_kerneldetect.cli\n"
        "print([m for m in sys.modules if m in ('napari', 'qtpy', 'PyQt6', 'PySide6')])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(("name", "auc"), PUBLISHED_RX.items())
def test_rx_gives_the_published_auc(scenes, name, auc):
    cube, truth = load(scenes, name)
    assert core.evaluate(core.detect(cube, "rx"), truth).auc == pytest.approx(auc, abs=1e-4)


@pytest.mark.parametrize("name", [None, "abu-airport-2", "abu-beach-1", "sandiego-1-58px"])
def test_defaults_equal_spectral_python(request, name):
    cube, truth = load(request.getfixturevalue("scenes"), name) if name else scene()[:2]
    exact = cube.astype(float)
    target = exact[truth].mean(axis=0)
    assert_same(core.detect(cube, "rx"), spectral.rx(exact))
    assert_same(core.detect(cube, "smf", target=target), spectral.matched_filter(exact, target))
    assert_same(core.detect(cube, "ace", target=target), spectral.ace(exact, target))


def projector(columns):
    return columns @ np.linalg.pinv(columns)


def test_the_other_statistics_equal_their_formulas():
    cube, drawn, _ = scene()
    x, targets = cube.reshape(-1, 12), cube[drawn]
    z, t = x - x.mean(axis=0), targets.mean(axis=0)
    s = t - x.mean(axis=0)
    background = np.linalg.eigh(np.cov(x.T))[1][:, -4:]
    u = np.linalg.svd((targets - x.mean(axis=0)).T)[0][:, :2]
    off, off_both = (np.eye(12) - projector(b) for b in (background, np.hstack([background, u])))
    cem, inverse = np.linalg.solve(x.T @ x, t), np.linalg.inv(np.cov(x.T))
    onto = inverse @ u @ np.linalg.inv(u.T @ inverse @ u) @ u.T @ inverse

    def form(matrix):
        return np.einsum("ni,ij,nj->n", z, matrix, z)

    expected = {
        core.Detector("cem"): x @ cem / (t @ cem),
        core.Detector("sam"): x @ t / np.linalg.norm(x, axis=1) / np.linalg.norm(t),
        core.Detector("osp", background_rank=4): z @ off @ s / (s @ off @ s),
        core.Detector("msd", background_rank=4, target_rank=2): form(off) / form(off_both),
        core.Detector("asd", target_rank=2): form(onto) / form(inverse),
    }
    for detector, scores in expected.items():
        assert_same(core.detect(cube, detector, target=drawn), scores)


def test_a_drawn_background_is_used_as_drawn():
    cube, drawn, _ = scene()
    region = np.zeros_like(drawn)
    region[:12] = True
    expected = spectral.rx(cube, spectral.calc_stats(cube, region, 1))
    assert_same(core.detect(cube, core.Detector("rx", trim=0.2), background=region), expected)
    assert_same(core.detect(cube, "rx", background=cube[region]), expected)


def test_trimming_keeps_anomalies_out_of_the_background():
    cube, _, other = scene()
    plain, trimmed = (core.detect(cube, core.Detector("rx", trim=share)) for share in (0, 0.05))
    assert trimmed[other].min() > 3 * plain[other].max()


def test_a_large_float32_cube_keeps_its_mean(rng):
    cube = (5000 + rng.normal(size=(700, 700, 3))).astype(np.float32)
    assert_same(core.detect(cube, "rx"), spectral.rx(cube.astype(float)))
