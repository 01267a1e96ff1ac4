"""The Spectra dock below the canvas: the plot, and what lies under the cursor."""

from contextlib import suppress
from dataclasses import replace
from html import escape
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt

from ... import core, io
from ...core.data import Pixels, describe_bands
from ...core.errors import InputError
from ...core.types import Array, Progress
from ..controls import PALETTE, CursorReadout, Section, SpectrumPlot, debounce_timer, links
from ..layers import COLOURS, Scene

# The pixels read from one drawing, and the materials plotted.
_MAX_SAMPLE_PIXELS, _MAX_MATERIALS = 1000, 8
# An object is compared with these, so they differ in more than their colour.
_LINES = {"material": "Dash", "surroundings": "Dot", "background": "Dash", "earlier": "Dash"}
# Grey, which no material has.
_CURSOR_COLOUR = "#8c8c8c"
_EXCLUDING = "Drag across the plot to leave those bands out of every run."


class SpectraPlot(Section):
    """The pixel under the cursor, beside the samples or the selected object."""

    def __init__(self, bench: Any) -> None:
        super().__init__(bench)
        self.plot = SpectrumPlot(self.viewer, 90)
        self.cursor_curve: Any = None
        self._pixel: tuple[int, int] | None = None
        self._scene: Scene | None = None
        self._values: Array = np.empty(0)
        self.pinned: dict[str, Array] = {}
        self._curves: dict[str, Array] = {}
        self._export_path: str | None = None
        tip = "Remove the continuum: divide each spectrum by its convex hull."
        self.continuum = CheckBox(text="No continuum", tooltip=tip)
        self.excluding = CheckBox(text="Exclude bands", tooltip=_EXCLUDING)
        self.buttons = {
            "bands": self.link("Use all", "Leave no band out.", self._use_all_bands),
            "pin": self.link("Pin (K)", "Keep the pixel that was last under the cursor.", self.pin),
            "clear": self.link("Unpin", "Remove the pinned spectra.", self._clear),
            "export": self.link("Export spectra", "Save the spectra, or the plot.", self._export),
        }
        self.plot.setToolTip("Drag to zoom, and double-click to zoom out. Click to show a band.")
        self.readout = CursorReadout(self)
        self._extra = dict[str, Array]()
        self._plotted_state = object()
        self.plot.key.setLabelTextSize("8pt")
        self._controls = links(self.excluding, self.continuum, *self.buttons.values())
        self.lay_out(self.readout, self.plot, self._controls, self.runner)
        self.native.layout().setSpacing(0)
        self.native.layout().setStretch(1, 1)
        self.excluding.changed.connect(self._on_mode)
        self.continuum.changed.connect(self._on_change)
        self._box = self.plot.getViewBox()
        self._box.setMouseMode(self._box.RectMode)
        self._zoom, self._box.mouseDragEvent = self._box.mouseDragEvent, self._on_drag
        self._stretch = pg.LinearRegionItem(movable=False)
        self.plot.scene().sigMouseClicked.connect(self._on_click)
        # It may be the first click of a double click.
        self._click, self._clicked_at = debounce_timer(self, 250, self._show_band), 0.0
        self.viewer.bind_key("K", lambda _: self.pin(), overwrite=True)
        self._redraw = debounce_timer(self, 50, lambda: self.attempt(self._start))
        self._follow = debounce_timer(self, 15, lambda: self.attempt(self._show_cursor))
        self.documents.changed.connect(self._on_change)
        self.viewer.events.theme.connect(self._on_change)
        self.viewer.cursor.events.position.connect(self._on_cursor)
        self.viewer.dims.events.point.connect(self._on_cursor)
        self._on_change()

    def forget_results(self) -> None:
        """Drop the pins of another cube."""
        self.pinned, self._extra, self._export_path = {}, {}, None
        self._scene = None
        self.readout.show(None, None, None)
        self._box.enableAutoRange()

    def refresh(self) -> None:
        """Plot again if the materials or the selected object have changed."""
        document = self.document
        self.buttons["bands"].visible = bool(document.preparation.exclude_bands)
        self.buttons["clear"].visible = bool(self.pinned or self._extra)
        self._controls.visible = document.layer is not None
        state = (
            document.listed if document.selected else None,
            [(m.name, m.colour) for m in document.materials],
        )
        if state != self._plotted_state:
            self._plotted_state = state
            self._on_change()

    def show_extra(self, name: str, spectra: Array) -> None:
        """Plot some ``(n, bands)`` spectra beside the materials, in place of the last such."""
        self._extra = {name: spectra}
        self._on_change()

    def _on_mode(self, excluding: bool) -> None:
        self.plot.setCursor(
            Qt.CursorShape.SplitHCursor if excluding else Qt.CursorShape.ArrowCursor
        )
        self.readout.instruct(_EXCLUDING if excluding else "")

    def _on_click(self, event: Any) -> None:
        self._click.stop()
        if event.double():
            self._box.enableAutoRange()
        elif event.button() == Qt.MouseButton.LeftButton:
            self._clicked_at = self._box.mapSceneToView(event.scenePos()).x()
            self._click.start()

    def _show_band(self) -> None:
        if self._scene is not None:
            layer, axis = self._scene.layer, self._scene.band_axis
            place = np.zeros(layer.ndim)
            place[axis] = self.plot.band_at(self._clicked_at)
            self.viewer.dims.set_point(axis - layer.ndim, layer.data_to_world(place)[axis])

    def _on_drag(self, event: Any, axis: int | None = None) -> None:
        excluding = self.excluding.value and event.button() == Qt.MouseButton.LeftButton
        if axis is not None or not excluding or self._scene is None:
            self._zoom(event, axis)
            return
        event.accept()
        ends = sorted(
            self._box.mapToView(point).x() for point in (event.buttonDownPos(), event.pos())
        )
        self._stretch.setRegion(ends)
        if event.isStart():
            self.plot.addItem(self._stretch, ignoreBounds=True)
        if event.isFinish():
            self.plot.removeItem(self._stretch)
            chosen = np.isin(range(self._scene.cube.shape[2]), self.plot.bands_between(*ends))
            parts = self.document.preparation.exclude_bands.strip(), describe_bands(chosen)
            self.document.set_preparation(exclude_bands=", ".join(filter(None, parts)))

    def pin(self) -> None:
        """Keep the spectrum of the last pixel under the cursor."""
        if self.plot.isVisible() and self._scene is not None and self._pixel is not None:
            self.pinned["row {}, col {}".format(*self._pixel)] = self._spectrum(self._pixel)[None]
            self._on_change()

    def _clear(self) -> None:
        self.pinned, self._extra = {}, {}
        self._on_change()

    def _use_all_bands(self) -> None:
        self.document.set_preparation(exclude_bands="")

    def _export(self) -> None:
        kinds = ["CSV (*.csv)", "ENVI library (*.sli)", "PNG (*.png)", "SVG (*.svg)"]
        self._export_path = self.ask_output("Save the spectra", kinds, "spectra")
        if self._redraw.isActive():
            self._start()
        # A plot that is still being read lacks the last change, so it is saved once it is drawn.
        if not self.runner.busy:
            self._write_export()

    def _write_export(self) -> None:
        path, self._export_path = self._export_path, None
        if not path:
            return
        if path.lower().endswith((".png", ".svg")):
            self.plot.export(path)
        elif not self._curves:
            raise InputError("There is nothing to save; pin a pixel, or draw a sample.")
        else:
            means = [
                np.ma.masked_invalid(v).mean(axis=0).filled(np.nan) for v in self._curves.values()
            ]
            cube = self.documents.scene().cube
            bands = {"wavelengths": cube.wavelengths, "widths": cube.widths}
            io.write_spectra(path, core.Spectra(means, names=[*self._curves], **bands))  # type: ignore[arg-type]
        self.say(f"Saved {Path(path).name}.")

    def _on_failure(self, error: Exception) -> None:
        self._export_path = None
        super()._on_failure(error)

    def _for_display(self, spectra: Array, cube: core.Cube, remove_hull: bool) -> Array:
        if not remove_hull:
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
        self._redraw.stop()
        if self.documents.cube.value is None:
            self._scene = None
            self.plot.reset(None)
            self.readout.show(None, None, None)
            return
        scene, chosen, colours = self.documents.scene(), {}, dict(COLOURS)
        cube = scene.cube.exclude(self.document.preparation.exclude_bands)
        listed = self.document.listed
        number = self.document.selected
        # What is wrong with a sample is said where it is used; here it is just not drawn.
        for material in self.document.materials[:_MAX_MATERIALS] if number is None else ():
            # A library's names often differ only at their ends.
            label = material.name if material.name[:20] in chosen else material.name[:20]
            with suppress(ValueError):
                chosen[label], colours[label] = material.on(scene), material.colour
        drawn = [material.drawing for material in self.document.materials[:_MAX_MATERIALS]]
        for role in ("target", "background") if number is None else ():
            value = self.documents.samples[role].value
            if value is not None and value not in drawn and value.name[:20] not in chosen:
                with suppress(ValueError):
                    chosen[role] = self.documents.selection(role)
        pinned, remove_hull = self.pinned | self._extra, self.continuum.value
        colours |= dict(zip(pinned, cycle(PALETTE)))
        colours |= {"surroundings": "#999999", "object": self.plot.ink, "earlier": "#e69f00"}

        def compute(progress: Progress) -> dict[str, Array]:
            curves: dict[str, Array] = {}
            for name, samples in chosen.items():
                progress(len(curves) / len(chosen))
                with suppress(ValueError):
                    if isinstance(samples, core.Spectra):
                        curves[name] = core.match_spectra(samples, cube).values
                    elif samples is not None:
                        curves[name] = core.extract_spectra(
                            cube, samples, limit=_MAX_SAMPLE_PIXELS
                        ).values
            if listed is not None and number is not None:
                row_index = listed.row_of(number)
                close_up = listed.close_up(scene.cube, row_index, np.array([(0, 1)] * 3))
                colours["material"] = listed.colours[listed.owners[row_index]]
                curves |= {name: spectrum[None] for name, spectrum in close_up.spectra.items()}
                if listed.owners[row_index] in listed.gases:
                    # These are transmittances, which cannot share an axis with other spectra.
                    return curves
            return {
                name: self._for_display(spectra, cube, remove_hull)
                for name, spectra in (curves | pinned).items()
            }

        def done(curves: dict[str, Array]) -> None:
            self._scene = replace(scene, cube=cube)
            self._pixel = None
            self._curves = curves
            self.plot.reset(cube)
            for name, spectra in self._curves.items():
                self.plot.add_spectra(
                    escape(name), spectra, colours[name], _LINES.get(name, "Solid")
                )
            gas = listed and number and listed.owners[listed.row_of(number)] in listed.gases
            self.cursor_curve = self.plot.plot(pen=pg.mkPen(_CURSOR_COLOUR), name="cursor")
            self.cursor_curve.setVisible(not gas)
            self._show_cursor()
            self.refresh()
            self._write_export()

        self.start(scene.layer, compute, done, quiet=True)
        self._input = None

    def _show_cursor(self) -> None:
        position = self.viewer.cursor.position
        if self._scene is None or self.viewer.dims.ndisplay == 3 or len(position) < 3:
            return
        pixel, cube = self._scene.grid.pixel_at(position), self._scene.cube
        if pixel is not None and pixel != self._pixel:
            self._pixel, self._values = pixel, self._spectrum(pixel)
            spectrum = self._for_display(self._values[None], cube, self.continuum.value)[0]
            self.cursor_curve.setData(**self.plot.points(spectrum))
        if self._pixel is not None:
            self.readout.show(self._scene, self._pixel, self._values)
