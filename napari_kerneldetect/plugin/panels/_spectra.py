"""The Spectra panel."""

from contextlib import suppress
from dataclasses import replace
from html import escape
from itertools import cycle
from typing import Any

import numpy as np
import pyqtgraph as pg
from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt

from ... import core, io
from ...core.internal import Array, Pixels, Progress, describe_bands
from ..controls import PALETTE, Panel, SpectrumPlot, later, row
from ..layers import COLOURS, Scene, drawn
from ..state import Work

_SAMPLES, _MATERIALS = 1000, 8


class SpectraPanel(Panel):
    """The pixel under the cursor, beside the mean and spread of the samples."""

    area = Qt.DockWidgetArea.BottomDockWidgetArea

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.plot = SpectrumPlot(self.viewer, 130)
        self.cursor_curve: Any = None
        self._pixel: tuple[int, int] | None = None
        self._scene: Scene | None = None
        self.pinned: dict[str, Array] = {}
        self._curves: dict[str, Array] = {}
        self.continuum = CheckBox(text="no continuum", tooltip="Divide each by its convex hull.")
        self.buttons = {
            "pin": self.button("Pin (K)", "Keep the pixel under the cursor.", self.pin),
            "clear": self.button("Clear", "Remove the pins, and use all bands again.", self._clear),
            "export": self.button("Export", "Save the spectra, or the plot.", self._export),
        }
        self.plot.setToolTip("Click to go to a band. Drag across bands to leave them out.")
        self.lay_out([self.plot], [row(self.continuum, *self.buttons.values())], self.plot)
        self.continuum.changed.connect(self._on_change)
        self._box = self.plot.getViewBox()
        self._pan, self._box.mouseDragEvent = self._box.mouseDragEvent, self._on_drag
        self._stretch = pg.LinearRegionItem(movable=False)
        self.plot.scene().sigMouseClicked.connect(self._on_click)
        self.viewer.bind_key("K", lambda _: self.pin(), overwrite=True)
        self._redraw = later(self, 50, lambda: self.attempt(self._start))
        self._follow = later(self, 15, lambda: self.attempt(self._show_cursor))
        self.session.changed.connect(self._on_change)
        self.viewer.cursor.events.position.connect(self._on_cursor)
        self._on_change()

    def forget_results(self) -> None:
        """Drop the pins of another cube."""
        super().forget_results()
        self.pinned = {}

    def _on_click(self, event: Any) -> None:
        if self._scene is not None and event.button() == Qt.MouseButton.LeftButton:
            layer, axis = self._scene.layer, self._scene.band_axis
            place = np.zeros(layer.ndim)
            place[axis] = self.plot.band_at(self._box.mapSceneToView(event.scenePos()).x())
            self.viewer.dims.set_point(axis - layer.ndim, layer.data_to_world(place)[axis])

    def _on_drag(self, event: Any, axis: int | None = None) -> None:
        if axis is not None or event.button() != Qt.MouseButton.LeftButton or self._scene is None:
            self._pan(event, axis)
            return
        event.accept()
        ends = sorted(self._box.mapToView(at).x() for at in (event.buttonDownPos(), event.pos()))
        self._stretch.setRegion(ends)
        if event.isStart():
            self.plot.addItem(self._stretch, ignoreBounds=True)
        if event.isFinish():
            self.plot.removeItem(self._stretch)
            chosen = np.isin(range(self._scene.cube.shape[2]), self.plot.bands_between(*ends))
            parts = self.session.exclude_bands.strip(), describe_bands(chosen) * bool(chosen.any())
            self.session.exclude_bands = ", ".join(filter(None, parts))
            self.session.touch()

    def pin(self) -> None:
        """Keep the spectrum of the last pixel under the cursor."""
        if not self.closed and self._scene is not None and self._pixel is not None:
            self.pinned["row {}, col {}".format(*self._pixel)] = self._spectrum(self._pixel)[None]
            self._on_change()

    def _clear(self) -> None:
        self.pinned, self.session.exclude_bands = {}, ""
        self.session.touch()

    def _export(self) -> None:
        def write(path: str) -> None:
            if path.lower().endswith((".png", ".svg")):
                self.plot.export(path)
                return
            if not self._curves:
                raise ValueError("There is nothing to save; pin a pixel, or draw a sample.")
            means = [
                np.ma.masked_invalid(v).mean(axis=0).filled(np.nan) for v in self._curves.values()
            ]
            cube = self.session.scene().cube
            bands = {"wavelengths": cube.wavelengths, "widths": cube.widths}
            io.write_spectra(path, core.Spectra(means, names=[*self._curves], **bands))  # type: ignore[arg-type]

        kinds = ["CSV (*.csv)", "ENVI library (*.sli)", "PNG (*.png)", "SVG (*.svg)"]
        self.save("Save the spectra", kinds, "spectra", write)

    def _shaped(self, spectra: Array, cube: core.Cube, flat: bool) -> Array:
        if not flat:
            return spectra
        used = core.Spectra(
            np.where(cube.good_bands, spectra[:50], np.nan), wavelengths=cube.wavelengths
        )
        return core.remove_continuum(used).values

    def _spectrum(self, pixel: tuple[int, int]) -> Array:
        assert self._scene is not None
        cube = self._scene.cube
        return np.asarray(
            Pixels(cube).decoder(np.asarray(cube.data[pixel[0], pixel[1], :])[None])[0]
        )

    def _on_change(self) -> None:
        if not self.closed:
            self._redraw.start()

    def _on_cursor(self) -> None:
        if not (self.closed or self._follow.isActive()):
            self._follow.start()

    def _start(self) -> None:
        if self.session.cube.value is None:
            self._scene = None
            self.plot.reset(None)
        scene, chosen = self.session.scene(), {}
        cube = scene.cube.exclude(self.session.exclude_bands)
        for role in COLOURS:
            # The Detect panel says what is wrong with a sample; here it is just not drawn.
            with suppress(ValueError):
                chosen[role] = self.session.selection(role)

        colours, pinned, flat = dict(COLOURS), dict(self.pinned), self.continuum.value
        for material in Work.of(scene.layer).materials[:_MATERIALS]:
            if material.samples is not self.session.samples["target"].value:
                with suppress(ValueError):
                    own = material.samples
                    own = drawn(scene, own, needed=True) if hasattr(own, "unique_id") else own
                    chosen[material.name[:20]], colours[material.name[:20]] = own, material.colour
        colours |= dict(zip(pinned, cycle(PALETTE)))

        def work(progress: Progress) -> dict[str, Array]:
            found: dict[str, Array] = {}
            for role, given in chosen.items():
                progress(len(found) / len(chosen))
                with suppress(ValueError):
                    if isinstance(given, core.Spectra):
                        found[role] = core.match_spectra(given, cube).values
                    elif given is not None:
                        found[role] = core.extract_spectra(cube, given, limit=_SAMPLES).values
            return {name: self._shaped(each, cube, flat) for name, each in (found | pinned).items()}

        def done(found: dict[str, Array]) -> None:
            self._scene, self._pixel, self._curves = replace(scene, cube=cube), None, found
            self.plot.reset(cube)
            for role, spectra in found.items():
                self.plot.add_spectra(escape(role.replace("_", " ")), spectra, colours[role])
            self.cursor_curve = self.plot.plot(pen=pg.mkPen(self.plot.ink), name="cursor")
            self._show_cursor()

        self.start(scene.layer, work, done)
        self.runner.visible = False

    def _show_cursor(self) -> None:
        position = self.viewer.cursor.position
        if self._scene is None or self.viewer.dims.ndisplay == 3 or len(position) < 3:
            return
        pixel, cube = self._scene.grid.pixel_at(position), self._scene.cube
        if pixel is not None and pixel != self._pixel:
            self._pixel = pixel
            spectrum = self._shaped(self._spectrum(pixel)[None], cube, self.continuum.value)[0]
            self.cursor_curve.setData(**self.plot.points(spectrum))
            self.plot.key.getLabel(self.cursor_curve).setText("row {}, col {}".format(*pixel))
