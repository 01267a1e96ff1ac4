from dataclasses import replace

import numpy as np
import pytest
from support import assert_same, landscape

from napari_kerneldetect import core, io

WAVES = np.linspace(2000, 2450, 48)
ABSORPTION = -1e-5 * np.exp(-(((WAVES - 2300) / 60) ** 2)) * (1.2 + np.cos(WAVES / 4))
GAS = core.Spectra(ABSORPTION, wavelengths=WAVES, names=["methane"], absorption=True)


def plume(amount=4000.0, **options):
    values = landscape(**options)[0].astype(float)
    truth = np.zeros(values.shape[:2], bool)
    truth[30:38, 30:40] = True
    values[truth] *= np.exp(amount * ABSORPTION)
    return core.Cube(values, wavelengths=WAVES), truth


def test_smf_is_the_textbook_filter_and_auto_finds_the_amount():
    cube, truth = plume()
    pixels = cube.data.reshape(-1, 48)
    signature = pixels.mean(0) * ABSORPTION
    weights = np.linalg.solve(np.cov(pixels.T), signature)
    expected = (pixels - pixels.mean(0)) @ weights / (signature @ weights)
    assert_same(core.detect(cube, "smf", target=GAS), expected)
    found = core.find(cube, GAS)
    assert found.scores[32:36, 32:38].mean() == pytest.approx(4000, rel=0.25)
    assert len(found.detections) == 1
    assert (found.labels[truth] == 1).all()
    assert found.detections.table["abundance"][0] > 3000
    assert not any("overrule" in note for note in found.notes)
    assert not len(core.find(plume(0)[0], GAS).detections)


@pytest.mark.parametrize(
    ("values", "unit"),
    [(-ABSORPTION, 1), (np.exp(5000 * ABSORPTION), 5000), (100 * np.exp(5000 * ABSORPTION), 5000)],
)
def test_other_conventions_are_converted_and_warned_of_without_the_flag(values, unit):
    cube = plume()[0]
    scores = core.detect(cube, "smf", target=replace(GAS, values=values))
    assert_same(scores * unit, core.detect(cube, "smf", target=GAS), 1e-3)
    for plain in (values, ABSORPTION):
        with pytest.warns(UserWarning, match="looks like a gas") as caught:
            core.detect(cube, "smf", target=core.Spectra(plain, wavelengths=WAVES))
        assert any("absorption=True" in str(each.message) for each in caught)


@pytest.mark.parametrize("name", ["ksmf", "ace"])
def test_other_detectors_rank_it(name):
    cube, truth = plume()
    with pytest.warns(UserWarning, match="rank the gas"):
        assert core.evaluate(core.detect(cube, name, target=GAS), truth).auc > 0.95


def test_statistics_by_column_remove_a_pushbroom_sensors_streaks():
    cube = plume(0, rows=600, cols=20)[0]
    cube.data[:] *= 1 + np.random.default_rng(0).normal(0, 0.02, (20, 48))
    scores = core.detect(cube, core.Detector("smf", by_column=True), target=GAS)
    column = cube.data[:, 7]
    signature = column.mean(0) * ABSORPTION
    weights = np.linalg.solve(np.cov(column.T), signature)
    assert_same(scores[:, 7], (column - column.mean(0)) @ weights / (signature @ weights))
    with pytest.raises(ValueError, match="by_column is for a gas"):
        core.detect(cube, core.Detector("smf", by_column=True), target=column[0])


@pytest.mark.parametrize("name", ["gas.csv", "gas.sli"])
def test_a_gas_stays_one_in_our_files(tmp_path, name):
    io.write_spectra(tmp_path / name, GAS)
    io.write_recipe(
        tmp_path / "r.json", core.Recipe("auto", target=io.read_spectra(tmp_path / name))
    )
    read = io.read_recipe(tmp_path / "r.json").target
    assert read.absorption
    np.testing.assert_allclose(read.values, GAS.values)


@pytest.mark.parametrize("max_area", [30, 600])
def test_a_largest_area_neither_invents_plumes_nor_changes_amounts(max_area):
    assert not len(core.find(plume(0)[0], GAS, max_area=max_area).detections)
    cube, _ = plume()
    found = core.find(cube, GAS, max_area=max_area)
    np.testing.assert_array_equal(found.scores, core.find(cube, GAS).scores)
    assert len(found.detections) == (max_area > 80)


def test_a_detector_that_only_ranks_gives_no_amounts():
    table = core.find(plume()[0], GAS, detector="ksmf").detections.table
    assert np.isnan(table["abundance"][0])
    assert not {"abundance_error", "mass_kg"} & set(table)
