import csv
import os
import subprocess
import sys

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from support import gdal_read, yard

from napari_kerneldetect import core, io, plugin
from napari_kerneldetect.plugin.state import recovery_folder

PLUGIN = "napari-kerneldetect"


@pytest.fixture
def found(viewer, panel, click, answer, tmp_path):
    cube, library, truth = yard()
    io.write_cube(tmp_path / "yard.tif", cube)
    io.write_spectra(tmp_path / "library.sli", library)
    viewer.open(tmp_path / "yard.tif", plugin=PLUGIN)
    find = panel("Find")
    answer(tmp_path / "library.sli")
    click(find, find.materials.library_button)
    click(find, find.run_button)
    return find, truth


def test_results_lie_over_a_scene_that_still_shows(found, viewer, qtbot):
    find, truth = found
    np.testing.assert_array_equal(viewer.layers["objects"].data, truth)
    assert find.status.value == "4 objects."
    assert find.findings.value == "Screening repaired nothing."
    assert viewer.layers["roof: 2 found"].name_overlay.visible
    assert find.scale_bar.label.text().endswith(" m")
    metres = float(find.scale_bar.label.text().split()[0])
    assert find.scale_bar.label.width() == round(metres / 2 * viewer.scene.camera.zoom)
    qtbot.wait(200)
    with_results = viewer.screenshot(flash=False)
    for layer in viewer.layers[2:]:
        layer.visible = False
    changed = (viewer.screenshot(flash=False) != with_results).any(axis=2).mean()
    assert 0.005 < changed < 0.12
    assert viewer.scene.camera.zoom * 80 <= viewer.canvas.size[1]


def test_the_table_the_canvas_and_the_keys_work_together(
    found, viewer, qtbot, click, answer, tmp_path
):
    find, truth = found
    review, objects = find.review, find.work.summary.objects
    canvas, camera = viewer.window._qt_viewer.canvas.native, viewer.scene.camera
    qtbot.wait(200)
    down, across = (np.array([41, 21]) - camera.center[-2:]) * camera.zoom
    place = QPoint(int(canvas.width() / 2 + across), int(canvas.height() / 2 + down))
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=place)
    at = objects.labels[41, 21] - 1
    assert review.selected == at
    assert [item.name() for item in review.plot.listDataItems()] == ["near", "sought", "object"]
    qtbot.keyClick(canvas, Qt.Key.Key_N)
    assert find.work.verdicts()[at] == "rejected"
    assert not viewer.layers["objects"].data[41, 21]
    review.table.native.selectRow(first := objects.labels[50, 60] - 1)
    assert camera.center[-2:] == (50, 60)
    click(find, review.identify_button)
    assert find.status.value.splitlines()[1].startswith("roof: fit")
    click(find, review.accept_button)

    answer(tmp_path / "list.csv")
    click(find, find.file_buttons["export"])
    words = [row["verdict"] for row in csv.DictReader((tmp_path / "list.csv").open())]
    assert (words[at], words[first], words.count("")) == ("rejected", "accepted", 2)
    answer(tmp_path / "map.tif")
    click(find, find.file_buttons["export"])
    np.testing.assert_array_equal(
        gdal_read(tmp_path / "map.tif")[0][..., 0], truth * (objects.labels != at + 1)
    )

    click(find, find.run_button)
    recipe = find.work.found.recipe
    np.testing.assert_array_equal(recipe.false_alarms, objects.labels == at + 1)
    assert len(recipe.materials["roof"]) == 1
    assert find.work.verdicts()[find.work.summary.objects.labels[50, 60] - 1] == "accepted"


def test_sensitivity_renaming_and_a_second_cube(found, viewer, qtbot):
    find = found[0]
    scores = find.work.found.scores
    level = viewer.layers["absent: 0 found"].contrast_limits[0]
    find.sensitivity.value = 40
    qtbot.waitUntil(lambda: find.review.table.native.rowCount() > 4 and not find.runner.busy)
    assert viewer.layers[4].contrast_limits[0] == pytest.approx(level / 10)
    find.sensitivity.value = 0
    qtbot.waitUntil(lambda: find.review.table.native.rowCount() == 4)
    assert find.work.found.scores is scores
    find.materials.table.item(0, 1).setText("<b>shed")
    assert "<b>shed: 2 found" in viewer.layers
    find.session.exclude_bands = "1-3"
    first = find.session.cube.value
    viewer.add_image(np.random.default_rng(0).random((9, 20, 20)), name="other")
    assert (find.materials.table.rowCount(), find.review.table.native.rowCount()) == (0, 0)
    find.session.cube.value = first
    assert (find.materials.table.rowCount(), find.review.table.native.rowCount()) == (3, 4)


def test_drawing_materials_and_picking_from_a_large_library(
    small, viewer, panel, click, answer, tmp_path
):
    _, drawn, other = small
    find = panel("Find")
    assert [material.name for material in find.work.materials] == ["target"]
    for _ in range(2):
        click(find, find.materials.draw_button)
    click(find, find.run_button)
    assert find.status.value == "'material 2' is empty; draw on it first."
    viewer.layers.remove("material 2")
    names = [f"{kind} {at}" for kind in ("clay", "iron") for at in range(6)]
    io.write_spectra(answer(tmp_path / "l.csv"), core.Spectra(-np.eye(12), names=names))
    click(find, find.materials.library_button)
    find.materials.search.value, find.materials.gas.value = "IRON", True
    find.materials.entries.value = [7, 9]
    click(find, find.materials.add_button)
    click(find, find.run_button)
    assert find.work.summary, find.status.value
    assert find.work.summary.names == ("target", "iron 1", "iron 3")
    assert find.work.materials[1].samples.absorption
    np.testing.assert_array_equal(viewer.layers["objects"].data == 1, drawn | other)


@pytest.mark.parametrize("view", ["colour infrared", "three wavelengths", "MNF components"])
def test_views(found, viewer, qtbot, view):
    find, cube = found[0], yard()[0]
    find.view.box.value, find.view.bands.value = view, "900 450 600"
    find.view.apply()
    qtbot.waitUntil(lambda: "yard view" in viewer.layers)
    red = {"colour infrared": cube.data[..., 42], "three wavelengths": cube.data[..., -1]}
    red = red.get(view, np.asarray(core.mnf(cube, 1).data)[..., 0])
    assert np.corrcoef(viewer.layers["yard view"].data[..., 0].ravel(), red.ravel())[0, 1] > 0.8
    assert viewer.layers.index("yard view") < viewer.layers.index("objects")
    assert not viewer.canvas.overlays.text.visible
    viewer.dims.set_point(0, 3)
    assert viewer.canvas.overlays.text.visible
    assert (viewer.layers["yard view"].visible, viewer.dims.axis_labels[0]) == (False, "band")
    low, high = viewer.layers["yard"].contrast_limits
    assert 0.9 < ((cube.data[..., 3] > low) & (cube.data[..., 3] < high)).mean() < 0.999


def test_a_dropped_project_and_a_moved_cube(found, viewer, click, answer, tmp_path):
    find, truth = found
    find.review.step(1)
    find.review.judge("accepted")
    answer(tmp_path / "work.kdproj")
    click(find, find.file_buttons["save"])
    viewer.layers.clear()
    (tmp_path / "yard.tif").rename(answer(tmp_path / "moved.tif"))
    viewer.open(tmp_path / "work.kdproj", plugin=PLUGIN)
    assert "could not be opened" in find.status.value
    assert (find.review.table.native.item(0, 3).text(), find.run_button.enabled) == (
        "accepted",
        False,
    )
    click(find, find.file_buttons["locate"])
    assert [layer.name for layer in viewer.layers][:2] == ["yard", "yard colour"]
    click(find, find.run_button)
    np.testing.assert_array_equal(viewer.layers["objects"].data, truth)
    assert find.work.verdicts()[0] == "accepted"


def test_closing_leaves_a_copy_of_unsaved_work(found, viewer, model):
    find = found[0]
    find.review.step(1)
    find.review.judge("rejected")
    find.materials.draw()
    viewer.layers[-1].add_rectangles([[(1, 1), (5, 5)]])
    viewer.close()
    assert find.recovery.path.parent == recovery_folder()
    plugin.open_project(model, find.recovery.path)
    assert len(model.layers["material 4"].data) == 1
    assert model.layers["yard"].metadata["_kerneldetect_work"].judged[0].word == "rejected"


def test_napari_says_when_its_own_writer_drops_the_georeference(
    found, viewer, tmp_path, monkeypatch
):
    from napari.utils.notifications import notification_manager

    for writer, warned in ((PLUGIN, False), ("napari", True)):
        notification_manager.records.clear()
        viewer.layers["objects"].save(str(tmp_path / f"{writer}.tif"), plugin=writer)
        assert (
            any("without its georeference" in str(n.message) for n in notification_manager.records)
            == warned
        )
    assert io.read(tmp_path / f"{PLUGIN}.tif").classes[1][0] == "roof"


def test_the_spectrum_plot(found, viewer, panel, qtbot, click, answer, tmp_path):
    spectra = panel("Spectra")
    qtbot.waitUntil(lambda: len(spectra.plot.listDataItems()) == 4)
    qtbot.wait(200)
    plot, surface, left = spectra.plot, spectra.plot.viewport(), Qt.MouseButton.LeftButton

    def at(nanometres):
        from qtpy.QtCore import QPointF

        return plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(nanometres, 0.35)))

    qtbot.mouseClick(surface, left, pos=at(450 + 450 / 47 * 30))
    assert viewer.dims.point[0] == 30
    qtbot.mousePress(surface, left, pos=at(455))
    for place in (470, 485, 493):
        qtbot.wait(30)
        qtbot.mouseMove(surface, at(place))
    qtbot.mouseRelease(surface, left, pos=at(493))
    assert spectra.session.exclude_bands == "2-5"
    viewer.cursor.position = (0, 20, 30)
    qtbot.wait(300)
    click(spectra, spectra.buttons["pin"])
    spectra.continuum.value = True
    qtbot.waitUntil(lambda: len(plot.listDataItems()) == 5)
    answer(tmp_path / "pins.csv")
    click(spectra, spectra.buttons["export"])
    pinned = io.read_spectra(tmp_path / "pins.csv").select("row 20, col 30").values[0]
    assert np.isnan(pinned[1:5]).all()
    assert np.nanmax(pinned) == pinned[0] == 1


def test_the_transform_panel(small, viewer, panel, click):
    transform = panel("Transform")
    transform.method.value, transform.count_box.value = "unmix", 4
    click(transform, transform.run_button)
    assert viewer.dims.point[0] == 0
    expected = core.unmix(small[0], core.endmembers(small[0], 4))
    np.testing.assert_allclose(
        plugin.cube_from_layer(viewer, "cube unmix").data[:], expected.data[:]
    )


def test_a_new_install_compiles_nothing_to_draw(tmp_path):
    script = f"""
import napari
viewer = napari.Viewer()
viewer.open_sample({PLUGIN!r}, "simulated")
from napari_kerneldetect.plugin import find_in_viewer
find_in_viewer(viewer, ["target", "roof"])
viewer.layers["target"].add_polygons([[(0, 0), (9, 0), (4, 4), (9, 9), (0, 9)]])
viewer.close()
"""
    subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        check=True,
    )
    assert not list(tmp_path.rglob("*.nbc"))
