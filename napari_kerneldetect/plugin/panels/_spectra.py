"""The Spectra panel."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt

from ... import core
from ...core.internal import Array, Pixels, Progress
from ..controls import Panel, SpectrumPlot, later
from ..layers import COLOURS, Scene

_SAMPLES = 1000


class SpectraPanel(Panel):
    """The pixel under the cursor, beside the mean and spread of the samples."""

    area = Qt.DockWidgetArea.BottomDockWidgetArea

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.plot = SpectrumPlot(self.viewer, 130)
        self.cursor_curve: Any = None
        self._pixel: tuple[int, int] | None = None
        self._scene: Scene | None = None
        self.lay_out([self.plot], [], self.plot)
        self._redraw = later(self, 50, lambda: self.attempt(self._start))
        self._follow = later(self, 15, lambda: self.attempt(self._show_cursor))
        self.session.changed.connect(self._on_change)
        self.viewer.cursor.events.position.connect(self._on_cursor)
        self._on_change()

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

        def work(progress: Progress) -> dict[str, Array]:
            found: dict[str, Array] = {}
            for role, given in chosen.items():
                progress(len(found) / len(chosen))
                with suppress(ValueError):
                    if isinstance(given, core.Spectra):
                        found[role] = core.match_spectra(given, cube).values
                    elif given is not None:
                        found[role] = core.extract_spectra(cube, given, limit=_SAMPLES).values
            return found

        def done(found: dict[str, Array]) -> None:
            self._scene, self._pixel = scene, None
            self.plot.reset(cube)
            for role, spectra in found.items():
                self.plot.add_spectra(role.replace("_", " "), spectra, COLOURS[role])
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
            spectrum = Pixels(cube).decoder(np.asarray(cube.data[pixel[0], pixel[1], :])[None])[0]
            self.cursor_curve.setData(**self.plot.points(spectrum))
            self.plot.key.getLabel(self.cursor_curve).setText("row {}, col {}".format(*pixel))
