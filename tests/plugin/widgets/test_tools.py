"""The pages Measure, Band maths and Subset, a series, and a microscope's pixel size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QFileDialog
from support import gdal_read, series, yard

from napari_kerneldetect import core, io, plugin
from napari_kerneldetect.plugin.layers import Scene

PLUGIN = "napari-kerneldetect"


def test_a_saved_comparison_tells_no_data_from_false(viewer, panel, click, answer, tmp_path):
    values = np.random.default_rng(0).random((5, 20, 30))
    values[:, :4] = np.nan
    viewer.add_image(values)
    maths, holds = panel("Measure").bench.band_math, values[1] > values[0]
    maths.formula.value = "B2 > B1"
    click(maths, maths.run_button)
    assert f"{holds.sum()} of 480 pixels" in maths.bench.status.value
    answer(tmp_path / "mask.tif")
    click(maths, maths.save_button)
    saved, _, _, nodata = gdal_read(tmp_path / "mask.tif")
    assert_array_equal(saved[..., 0], np.where(np.isnan(values[0]), nodata, holds))
    assert_array_equal(io.read_labels(tmp_path / "mask.tif"), holds)


def test_the_tools_on_a_georeferenced_cube(viewer, panel, click, answer, tmp_path, model):
    cube, _, truth = yard(bands=46)
    io.write_cube(tmp_path / "yard.tif", cube)
    viewer.open(tmp_path / "yard.tif", plugin=PLUGIN)
    measure = panel("Measure")
    bench, boxes = measure.bench, [[(9.5, 9.5), (13.5, 13.5)], [(39.5, 19.5), (42.5, 22.5)]]
    measure.regions.value = viewer.add_shapes(boxes, shape_type="rectangle", name="plots")
    click(measure, measure.run_button)
    assert measure.table.data.to_list() == [[1, 16, 64], [2, 9, 36]]
    curve = measure.plot.plotItem.listDataItems()[1].yData
    assert_allclose(curve, cube.data[40:43, 20:23].mean(axis=(0, 1)), rtol=1e-6)
    answer(tmp_path / "plots.csv")
    click(measure, measure.export_button)
    assert len(pd.read_csv(tmp_path / "plots.csv")) == 2 * 46

    named = {"index": [1, 2], "class": ["roof", "tarp"]}
    measure.values.value = viewer.add_labels(truth, features=named)
    click(measure, measure.run_button)
    assert [row[3:] for row in measure.table.data.to_list()] == [[1, 0, 0], [0, 1, 0]]

    maths, green = bench.band_math, cube.data[..., 41] > cube.data[..., 21]
    maths.index.value = "NDVI"
    click(maths, maths.run_button)
    assert_array_equal(viewer.layers["NDVI"].data > 0, green)
    maths.formula.value = "R1600"
    click(maths, maths.run_button)
    assert "no usable band at 1600 nm" in bench.status.value
    maths.formula.value = "NDVI > 0"
    click(maths, maths.run_button)
    click(maths, maths.region_button)
    assert_array_equal(bench.documents.preparation().region, green)
    bench.documents.region.value = None

    subset = bench.subset
    subset.drawing.value, subset.bands.value, subset.rows[0].value = "plots", "500-520 nm", 11
    answer(tmp_path / "part.tif")
    click(subset, subset.save_button)
    values, transform, *_ = gdal_read(tmp_path / "part.tif")
    assert (values.shape, transform.c, transform.f) == ((32, 13, 3), 500_020, 3_999_978)
    assert np.isfinite(values[..., 0]).sum() == 12 + 9
    click(subset, subset.run_button)
    assert bench.cube.value.data_to_world((0, 0, 0))[1:] == (11, 10)
    plugin.save_project(viewer, tmp_path / "work.kdproj")
    plugin.open_project(model, tmp_path / "work.kdproj")
    assert_array_equal(Scene.of(model.layers["yard subset"]).cube, values)


def test_a_series_opens_whole_in_micrometres(viewer, panel, click, tmp_path, monkeypatch, qtbot):
    values, labels = series(tmp_path / "cells.ome.tif")
    stack, colour = viewer.open(tmp_path / "cells.ome.tif", plugin=PLUGIN)
    assert_array_equal(stack.data, np.moveaxis(values, 3, 1))
    assert (colour.data.shape, viewer.dims.point[0]) == ((3, 1, 50, 60, 3), 0)
    assert (stack.scale[-1], str(stack.units[-1])) == (0.5, "micrometer")
    measure = panel("Measure")
    bench = measure.bench
    assert bench.documents.cube.options == [stack]
    measure.regions.value, measure.all_positions.value = viewer.add_labels(labels), True
    click(measure, measure.run_button)
    assert [row[:4] for row in measure.table.data.to_list()] == [
        [f"t{t}", 1, 9, 2.25] for t in (1, 2, 3)
    ]
    assert_allclose(
        measure.result["mean"], values[labels > 0].reshape(3, 9, 48).mean(1).ravel(), 1e-6
    )

    # A script draws in pixels, and the layer is given the cube's scale.
    viewer.dims.set_point(0, 2)
    viewer.add_shapes([[(29.5, 19.5), (32.5, 22.5)]], shape_type="rectangle", name="drawn")
    scores = bench(target="drawn", detector="smf")
    assert_allclose(scores.data, core.detect(values[2], "smf", target=labels[2] > 0), atol=1e-4)
    assert tuple(scores.scale) == (0.5, 0.5)
    bench.target.value = None

    click(bench.find, bench.find.run_button)
    assert bench.documents.current.listed.objects.table["area_um2"].tolist() == [2.25]
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "out"))
    click(bench.find, bench.find.buttons["positions"])
    qtbot.waitUntil(lambda: bench.folder.queue is not None, timeout=60_000)
    assert sorted(pd.read_csv(tmp_path / "out/objects.csv")["row"] // 10) == [1, 2, 3]


@pytest.mark.parametrize("ending", ["", "#t1"])
def test_a_project_keeps_a_series(model, tmp_path, ending):
    from napari.components import ViewerModel

    from napari_kerneldetect.plugin.layers import read_layers

    values, _ = series(path := tmp_path / "cells.ome.tif")
    for data, look, _ in read_layers(f"{path}{ending}"):
        # Version 2 stored the plain path for the first position.
        source = look["metadata"]["_kerneldetect_source"]
        vars(source)["path"] = str(path)
        model.add_image(data, **look)
    plugin.find_in_viewer(model)
    plugin.save_project(model, tmp_path / "work.kdproj")
    plugin.open_project(other := ViewerModel(), tmp_path / "work.kdproj")
    assert_array_equal(Scene.of(other.layers[0]).cube, values[0])
    for old, new in zip(model.layers, other.layers, strict=True):
        assert_array_equal(new.extent.world, old.extent.world)


def test_results_are_measured_and_an_unmixing_at_every_position(viewer, panel, click, tmp_path):
    values, labels = series(tmp_path / "cells.ome.tif")
    viewer.open(tmp_path / "cells.ome.tif", plugin=PLUGIN)
    transform = panel("Transform")
    bench, members = transform.bench, {"ground": values[0, 0, 0], "dye": values[0, 11, 21]}
    measure, maths = bench.measure, bench.band_math
    measure.regions.value, maths.formula.value = viewer.add_labels(labels), "B2 - B1"
    click(maths, maths.run_button)
    measure.values.value = maths.layer
    click(measure, measure.run_button)
    assert_allclose(measure.result["mean"], np.diff(values[0][labels[0] > 0])[:, 0].mean(), 1e-4)
    measure.all_positions.value = True
    with pytest.raises(ValueError, match="one cube and position"):
        measure.run()

    transform.document.add([*members.items()])
    click(transform, transform.run_button)
    measure.values.value = "cells.ome unmix"
    click(measure, measure.run_button)
    expected = [
        core.measure(core.unmix(v, members), own) for v, own in zip(values, labels, strict=True)
    ]
    assert measure.result["position"].unique().tolist() == ["t1", "t2", "t3"]
    assert_allclose(measure.result["mean"], np.hstack([t["mean"] for t in expected]), atol=1e-3)
