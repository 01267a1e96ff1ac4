"""The Detections panel: a threshold, its overlay, and the list of objects."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import SpinBox
from napari.layers import Labels

from ... import core, io
from ...core.internal import Array, Job, selected
from ...io.internal import check_outputs
from ..controls import (
    PALETTE,
    ChoiceBox,
    Counter,
    Panel,
    Sheet,
    SpectrumPlot,
    ThresholdControls,
    ask_path,
    form,
    later,
    row,
)
from ..layers import (
    COLOURS,
    SETTINGS_KEY,
    THRESHOLDED_KEY,
    ScoreMap,
    claim_overlay,
    is_overlay,
    keeping_selection,
    open_files,
    origin_of,
    save_image,
    save_labels,
)

_MAX_ROWS = 500
_PIXEL_ON_SCREEN = 6
_OVERLAY = {0: "transparent", None: "#2bff88"}
_VERDICTS = {"target": "target", "false_alarms": "false alarm"}
_FORMATS = {"peak": ".3g", "mean": ".3g", "x": ".8g", "y": ".8g"}


class DetectionsPanel(Panel):
    """Turn a score layer into objects, inspect them, judge them and export them."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.detections: core.Detections | None = None
        self.overlay: Any = None
        self._shown: ScoreMap | None = None
        self._level = 0.0
        # Kept by pixel, so that a verdict outlasts a change of threshold or a new run.
        self._verdicts: dict[tuple[object, int, int], str] = {}
        self.scores = ChoiceBox(
            self.session.scores, "(none)", label="Scores", tooltip="A detector's result."
        )
        self.threshold = ThresholdControls(self)
        self.smallest = SpinBox(min=1, max=10**9, tooltip="The smallest object to list, in pixels.")
        self.largest = Counter("any", 10**9, tooltip="The largest object to list, in pixels.")
        self.table, self.plot = Sheet(), SpectrumPlot(self.viewer, 150)
        tips = {
            "target": "Add this object to the target, for the next run.",
            "false_alarms": "Suppress the like of this object in the next run.",
        }
        self.mark_buttons = {
            role: self.button(text, tips[role], partial(self.mark, role))
            for role, text in (("target", "True target"), ("false_alarms", "False alarm"))
        }
        self.export_button = self.button(
            "Export list", "Save the list as CSV or GeoJSON.", self._export
        )
        tip = "Save as GeoTIFF or ENVI, with the cube's georeference."
        self.save_buttons = {
            name: self.button(f"Save {name}", tip, partial(self._save, name))
            for name in ("scores", "mask")
        }
        settings = form(
            self.scores, self.threshold.row, row(self.smallest, self.largest, label="Area")
        )
        foot = [
            row(*self.mark_buttons.values()),
            row(self.export_button, *self.save_buttons.values()),
        ]
        self.lay_out([settings, self.threshold.plot, self.table, self.plot], foot, self.table)
        self._reload = later(self, 0, lambda: self.attempt(self._load))
        self._relist = later(self, 150, lambda: self.attempt(self._list_objects))
        self.session.scores.changed.connect(self._on_scores)
        self.session.scores.edited.connect(self._on_scores)
        self.threshold.changed.connect(lambda: self.attempt(self._apply))
        self.smallest.changed.connect(self._on_area)
        self.largest.changed.connect(self._on_area)
        self.table.native.itemSelectionChanged.connect(lambda: self.attempt(self._on_row))
        self._on_scores()

    def _on_scores(self) -> None:
        # Later, because this may be the middle of adding or removing a layer.
        self._reload.start()

    def _load(self) -> None:
        if self.closed:
            return
        layer = self.session.scores.value
        self._shown = None if layer is None else ScoreMap.of(layer)
        self.threshold.show_histogram(None if self._shown is None else self._shown.scores)
        with self.smallest.changed.blocked(), self.largest.changed.blocked():
            self.smallest.value, self.largest.value = (
                size or 0 for size in self.session.object_area
            )
        self._apply()
        self._list_objects()

    def _on_area(self) -> None:
        largest = self.largest.count and max(self.largest.count, self.smallest.value)
        self.session.object_area = self.smallest.value, largest or None
        self._relist.start()

    def _apply(self) -> None:
        """Show the threshold at once; the list, which is slower, follows when dragging pauses."""
        self.detections = None
        self._relist.stop()
        self.refresh()
        try:
            if self._shown is None:
                raise ValueError("Run a detector, or choose a layer of scores.")
            self._level = self.threshold.level(self._shown)
        except ValueError:
            self.table.fill({})
            raise
        self._show_overlay(self._shown.scores >= self._level)
        self._relist.start()

    def _show_overlay(self, mask: Array) -> None:
        assert self._shown is not None
        grid = self._shown.grid
        data = grid.lay_out(mask.view(np.uint8))
        self.overlay = next(filter(is_overlay, self.viewer.layers), None)
        if self.overlay is not None and self.overlay.ndim == data.ndim:
            self.overlay.data = data
            return
        with keeping_selection(self.viewer):
            if self.overlay is not None:
                self.viewer.layers.remove(self.overlay)
            look = {"name": "detections", "colormap": _OVERLAY, "opacity": 0.6}
            self.overlay = Labels(data, **look, **grid.placement())
            claim_overlay(self.overlay)
            self.viewer.add_layer(self.overlay)

    def _list_objects(self) -> None:
        self._relist.stop()
        shown, layer = self._shown, self.session.scores.value
        if shown is None or layer is None:
            return
        smallest, largest = self.session.object_area
        place = shown.cube.georeference if shown.cube else None
        found = core.find_objects(
            shown.scores, self._level, min_area=smallest, max_area=largest, georeference=place
        )
        self._show_overlay(found.labels > 0)
        for name, value in shown.grid.placement().items():
            setattr(self.overlay, name, value)
        settings = {
            **layer.metadata.get(SETTINGS_KEY, {}),
            "threshold": self._level,
            "object_area": [smallest, largest],
        }
        self.overlay.metadata.update({SETTINGS_KEY: settings, THRESHOLDED_KEY: shown})
        self.table.native.clearSelection()
        self.detections = found
        columns = {
            name: found.table[name][:_MAX_ROWS].tolist()
            for name in ("id", "peak", "mean", "area", "row", "col")
        }
        columns["verdict"] = self._verdict_column()[:_MAX_ROWS]
        columns |= {name: found.table[name][:_MAX_ROWS].tolist() for name in ("x", "y") if place}
        self.table.fill(columns, _FORMATS)
        self.plot.reset(shown.cube if shown.cube and shown.cube.shape[2] > 1 else None)
        listed = f" The best {_MAX_ROWS} are listed." * (len(found) > _MAX_ROWS)
        self.say(
            f"{len(found)} object{'s' * (len(found) != 1)} at or above {self._level:.4g}.{listed}"
        )
        self.refresh()

    def _owner(self) -> object:
        layer = self.session.scores.value
        return (origin.scene.layer if (origin := origin_of(layer)) else layer).unique_id

    def _verdict_column(self) -> list[str]:
        assert self.detections is not None
        column = [""] * len(self.detections)
        for (owner, down, across), verdict in self._verdicts.items():
            if owner == self._owner() and (
                number := self.detections.labels[down : down + 1, across : across + 1].sum()
            ):
                column[number - 1] = verdict
        return column

    def _selected(self) -> int | None:
        rows = self.table.native.selectionModel().selectedRows()
        return rows[0].row() if rows and self.detections is not None else None

    def refresh(self) -> None:
        """Enable what the selection allows."""
        layer = self.session.scores.value
        for button in self.mark_buttons.values():
            button.enabled = (
                self._selected() is not None and layer is not None and self.session.made(layer)
            )
        for button in (self.export_button, *self.save_buttons.values()):
            button.enabled = self.detections is not None

    def _on_row(self) -> None:
        self.refresh()
        at, shown, found = self._selected(), self._shown, self.detections
        if at is None or shown is None or found is None:
            return
        self._centre_on(shown.grid.matrix @ [found.table["row"][at], found.table["col"][at], 1])
        if shown.cube is None or shown.cube.shape[2] == 1:
            return
        used = shown.result.model.bands if shown.result else shown.cube.good_bands
        self.plot.reset(replace(shown.cube, good_bands=used))
        if shown.result and (target := shown.result.recipe.target) is not None:
            spectra = selected(shown.cube, target, "target", [], Job())
            self.plot.add_spectra("target", spectra, COLOURS["target"])
        spectra = core.extract_spectra(shown.cube, found.labels == at + 1).values
        self.plot.add_spectra(f"object {at + 1}", spectra, PALETTE[1])

    def _centre_on(self, world: Array) -> None:
        assert self._shown is not None
        dims, camera, grid = self.viewer.dims, self.viewer.scene.camera, self._shown.grid
        point = np.array(dims.point)
        point[list(grid.axes)] = world[:2]
        camera.center = tuple(point[list(dims.displayed)])
        # Near enough that a single pixel can be seen.
        camera.zoom = max(camera.zoom, _PIXEL_ON_SCREEN / abs(np.linalg.det(grid.matrix)) ** 0.5)

    def mark(self, role: str) -> None:
        """Add the selected object to the target or to the false alarms."""
        at, found, origin = self._selected(), self.detections, origin_of(self.session.scores.value)
        if at is None or found is None or origin is None:
            return
        key = self._owner(), int(found.table["row"][at]), int(found.table["col"][at])
        if self._verdict_column()[at] not in ("", _VERDICTS[role]):
            self.say("It has the other verdict too; delete its shape from that layer.")
        else:
            self.say(f"Object {at + 1} is marked. Press Run in Detect to use it.")
        self._verdicts[key] = _VERDICTS[role]
        self.session.add_samples(role, origin.scene, found.labels == at + 1)
        self.table.native.item(at, self.table.column_headers.index("verdict")).setText(
            _VERDICTS[role]
        )
        self.table.native.resizeColumnsToContents()

    def _save(self, name: str) -> None:
        if path := ask_path(self, f"Save the {name}", ["GeoTIFF (*.tif)", "ENVI (*.hdr)"], name):
            scores = name == "scores"
            layer = self.session.scores.value if scores else self.overlay
            (save_image if scores else save_labels)(path, *layer.as_layer_data_tuple()[:2])
            self.say(f"Saved {Path(path).name}.")

    def _export(self) -> None:
        assert self.detections is not None
        place = self.detections.georeference
        kinds = ["CSV (*.csv)", *["GeoJSON (*.geojson)"] * bool(place and place.crs)]
        if path := ask_path(self, "Save the detections", kinds, "detections"):
            check_outputs([path], open_files())
            verdicts = self._verdict_column()
            io.write_detections(
                path, self.detections, columns={"verdict": verdicts} if any(verdicts) else None
            )
            self.say(f"Saved the list as {Path(path).name}.")
