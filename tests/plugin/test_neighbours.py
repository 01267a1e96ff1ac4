"""The plugin leaves napari as it is for other plugins' layers."""

import sys

import numpy as np
import pytest
from napari.layers.shapes import _accelerated_triangulate_dispatch as dispatch
from napari.utils import colormap_backend, triangulation_backend

from napari_kerneldetect import plugin

PLUGIN = "napari-kerneldetect"


def backends():
    chosen = colormap_backend.get_backend(), triangulation_backend.get_backend()
    return *chosen, dispatch.remove_path_duplicates, dispatch.is_convex


def test_napari_s_backends_change_only_while_our_tool_is_in_hand(viewer, panel, click):
    before = backends()
    viewer.open_sample(PLUGIN, "simulated")
    assert backends() == before
    find = panel("Find")
    plugin.find_in_viewer(viewer, ["roof"])
    assert backends() == before
    click(find, find.bench.materials.draw_button)
    assert backends() != before
    viewer.add_points([(1, 1)])
    assert backends() == before


def test_another_plugin_s_layer_is_saved_as_it_was(found, viewer, tmp_path):
    from imageio.v3 import imread
    from napari.utils.notifications import notification_manager

    layer = viewer.add_labels(np.eye(5, dtype="u1"))
    notification_manager.records.clear()
    layer.save(str(tmp_path / "theirs.tif"), plugin="napari")
    assert np.array_equal(imread(tmp_path / "theirs.tif"), np.eye(5))
    assert not notification_manager.records


@pytest.mark.parametrize("part", ["napari.plugins.io", "napari.utils.colormap_backend"])
def test_a_napari_without_a_hooked_part_still_works(part, model, monkeypatch, rng):
    parent, _, name = part.rpartition(".")
    __import__(part)
    monkeypatch.delattr(sys.modules[parent], name)
    monkeypatch.setitem(sys.modules, part, None)
    model.add_image(rng.normal(size=(5, 30, 30)))
    assert plugin.find_in_viewer(model).data.shape == (30, 30)
