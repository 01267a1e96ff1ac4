"""Showing the current band's wavelength, which napari's slider cannot."""

import re
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np

from ._grid import full_data
from ._scene import is_cube, source_of, unwrapped

_OUR_TEXT = re.compile(r"band \d+ of \d+.*")
_watchers: WeakKeyDictionary[Any, "_Watcher"] = WeakKeyDictionary()


def watch_current_viewer() -> None:
    """Start labelling the active viewer. A reader is not told which viewer it serves."""
    import napari

    if (viewer := napari.current_viewer()) is not None:
        watch(unwrapped(viewer))


def watch(viewer: Any) -> None:
    """Start labelling a viewer's bands, once."""
    if viewer not in _watchers:
        _watchers[viewer] = _Watcher(viewer)


class _Watcher:
    def __init__(self, viewer: Any) -> None:
        self._viewer = ref(viewer)
        self._last: tuple[object, int] = (None, 0)
        viewer.layers.events.inserted.connect(self._on_inserted, position="last")
        viewer.layers.events.removed.connect(self._update, position="last")
        viewer.layers.selection.events.active.connect(self._update)
        viewer.dims.events.point.connect(self._update)
        self._update()

    def _on_inserted(self, event: Any) -> None:
        layer = event.value
        if (source := source_of(layer)) and source.extremes and is_cube(layer):
            # A reader can set the contrast, but not the range of its slider.
            both = [*source.extremes, *layer.contrast_limits]
            layer.contrast_limits_range = min(both), max(both)
        self._last = (None, 0)
        self._update()

    def _update(self) -> None:
        if (viewer := self._viewer()) is None:
            return
        overlay = viewer.canvas.overlays.text
        if overlay.visible and overlay.text and not _OUR_TEXT.fullmatch(overlay.text):
            return
        ours = [layer for layer in viewer.layers if is_cube(layer) and source_of(layer)]
        chosen = [layer for layer in ours if layer is viewer.layers.selection.active] or ours
        if not chosen or viewer.dims.ndim < 3:
            # Hidden, not emptied: drawing an empty text can crash the OpenGL driver.
            overlay.visible = False
            return
        layer, source = chosen[-1], source_of(chosen[-1])
        assert source is not None
        cube, count = source.contents.cube, full_data(layer).shape[0]
        band = int(np.clip(round(layer.world_to_data(viewer.dims.point)[0]), 0, count - 1))
        text = f"band {band + 1} of {count}"
        if cube is not None and cube.shape[2] == count:
            text += "" if cube.wavelengths is None else f", {cube.wavelengths[band]:.1f} nm"
            text += "" if cube.good_bands[band] else " (bad band)"
        overlay.update({"text": text, "visible": True, "color": "white", "box": True})
        if self._last[0] is source and self._last[1] != band:
            # Otherwise the composite would cover the band that the user asked for.
            for other in viewer.layers:
                made_from = getattr(source_of(other), "contents", None)
                if made_from is source.contents and getattr(other, "rgb", False):
                    other.visible = False
        self._last = (source, band)
