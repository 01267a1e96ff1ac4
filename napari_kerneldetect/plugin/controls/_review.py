"""Going through the objects of a search: the table, a close-up, and verdicts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QImage, QKeySequence, QPixmap, QShortcut
from qtpy.QtWidgets import QHBoxLayout, QLabel, QWidget

from ... import core, io
from ...core.internal import Job, Progress, identify_each
from ...io.internal import ACCEPTED, COLUMNS, REJECTED, chip, scene_bounds
from ..layers import centre_on, show_numbers
from ..state import Work
from ._panel import Panel
from ._parts import LIBRARIES, Sheet, ask_path, row
from ._plots import SpectrumPlot

_MAX_ROWS, _CHIP, _MATCHES = 500, 88, 5
_REACH = 8
_SHORT = {"surroundings": "near", "material": "sought"}
_TIP = (
    "The confidence is the probability of being right. Keys: . and , step, Y accepts, N rejects, "
    "U takes the verdict back."
)


class Review:
    """The table and the canvas select each other."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._session, self._viewer = panel, panel.session, panel.viewer
        self._work: Work | None = None
        self._shown: object = None
        self._bounds: Any = None
        # An object that was clicked is in view already.
        self._staying = False
        self.library: core.Spectra | None = None
        self.table, self.plot, self.chip = Sheet(), SpectrumPlot(panel.viewer, _CHIP + 20), QLabel()
        self.table.tooltip = _TIP
        self.table.native.setMinimumHeight(90)
        self.table.native.setWordWrap(False)
        self.chip.setFixedSize(_CHIP, _CHIP)
        self.plot.setMaximumHeight(200)
        self.plot.key.setColumnCount(3)
        self.plot.key.setLabelTextSize("7pt")
        self.plot.key.layout.setHorizontalSpacing(0)
        self.detail = QWidget()
        layout = QHBoxLayout(self.detail)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.chip)
        layout.addWidget(self.plot, 1)
        actions: dict[str, Callable[[], None]] = {
            ",": partial(self.step, -1),
            ".": partial(self.step, 1),
        }
        actions |= {
            key: partial(self.judge, word)
            for key, word in zip("YNU", (ACCEPTED, REJECTED, ""), strict=True)
        }
        self.accept_button = panel.button("Accept (Y)", "It is what it is named.", actions["Y"])
        tip = "It is not. The next run suppresses its like."
        self.reject_button = panel.button("Reject (N)", tip, actions["N"])
        self.identify_button = panel.button("Identify", "Rank a library for it.", self.identify)
        self.buttons = row(self.accept_button, self.reject_button, self.identify_button)
        for key, action in actions.items():
            pressed = partial(self._on_key, action)
            QShortcut(
                QKeySequence(key),
                self.table.native,
                pressed,
                context=Qt.ShortcutContext.WidgetShortcut,
            )
            # napari needs a function that has a name.
            self._viewer.bind_key(key, lambda _, pressed=pressed: pressed(), overwrite=True)
        self.table.native.itemSelectionChanged.connect(lambda: panel.attempt(self._on_row))
        self._viewer.mouse_drag_callbacks.append(self._on_click)

    def _on_key(self, action: Callable[[], None]) -> None:
        if not self._panel.closed and self._work and self._work.summary:
            self._panel.attempt(action)

    @property
    def selected(self) -> int | None:
        """The object's index, if one is selected."""
        rows = self.table.native.selectionModel().selectedRows()
        return rows[0].row() if rows else None

    def refresh(self, work: Work | None) -> None:
        """List a cube's objects, unless they are listed already."""
        summary, view = work and work.summary, self.table.native
        if work is not self._work:
            self._bounds = None
        self._work = work
        if summary is not self._shown:
            self._shown, table = summary, summary.objects.table if summary else {}
            columns = {COLUMNS[n][0]: table[n][:_MAX_ROWS].tolist() for n in COLUMNS if n in table}
            if summary:
                first = {name: columns.pop(name) for name in list(columns)[:3]}
                columns = first | {"verdict": [""] * len(first["#"])} | columns
            self.table.fill(columns, dict(COLUMNS.values()))
            for at, name in enumerate(columns):
                view.setColumnWidth(at, 72 if name == "verdict" else min(view.columnWidth(at), 100))
            for at in range(view.rowCount() if summary else 0):
                view.item(at, 0).setForeground(QColor("black"))
                view.item(at, 0).setBackground(QColor(summary.colours[summary.owners[at]]))  # type: ignore[union-attr]
        for at, word in enumerate(work.verdicts()[:_MAX_ROWS] if work else ()):
            view.item(at, 3).setText(word)
        view.setVisible(bool(view.rowCount()))
        self.buttons.visible = bool(view.rowCount())
        self.buttons.enabled = self.selected is not None
        self.detail.setVisible(self.selected is not None and not (work and work.missing))

    def step(self, by: int) -> None:
        """Select the next or the previous object."""
        if count := self.table.native.rowCount():
            self.table.native.selectRow(
                0 if self.selected is None else (self.selected + by) % count
            )

    def judge(self, word: str) -> None:
        """Give the selected object a verdict, and go on to the next."""
        if self._work and (at := self.selected) is not None:
            self._work.judge(at, word)
            onward = word and at + 1 < self.table.native.rowCount()
            self._work.show(self._viewer, self._session.scene(), at + bool(onward))
            if onward:
                self.step(1)

    def _on_click(self, viewer: Any, event: Any) -> Iterator[None]:
        start, position = np.array(event.pos), event.position
        yield
        while event.type == "mouse_move":
            yield
        drawing = getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom"
        if not (drawing or self._panel.closed or np.abs(event.pos - start).max() > 3):
            self._panel.attempt(lambda: self.select_at(position))

    def select_at(self, position: Any) -> None:
        """Select the object at or just beside a place in the world."""
        if not (self._work and self._work.summary):
            return
        grid = self._session.scene().grid
        if (pixel := grid.pixel_at(position)) is None:
            return
        reach = (
            int(_REACH / self._viewer.scene.camera.zoom / abs(np.linalg.det(grid.matrix)) ** 0.5)
            + 1
        )
        top, left = np.maximum(np.subtract(pixel, reach), 0)
        near = self._work.summary.objects.labels[
            top : pixel[0] + reach + 1, left : pixel[1] + reach + 1
        ]
        if len(places := np.argwhere(near)):
            nearest = places[np.hypot(*(places + (top, left) - pixel).T).argmin()]  # noqa: RUF005
            self._staying = True
            self.table.native.selectRow(int(near[tuple(nearest)]) - 1)
            self._staying = False

    def _on_row(self) -> None:
        self.refresh(work := self._work)
        if not (work and (summary := work.summary)) or (at := self.selected) is None:
            return
        scene = self._session.scene()
        show_numbers(self._viewer, scene, summary, work.verdicts(), at)
        if not self._staying:
            centre_on(self._viewer, scene.grid, *summary.boxes[0][at])
        if work.missing:
            return
        self._bounds = self._bounds or scene_bounds(scene.cube)
        close, colour = (
            summary.close_up(scene.cube, at, self._bounds),
            summary.colours[summary.owners[at]],
        )
        image = np.ascontiguousarray(chip(close, colour, _CHIP))
        picture = QImage(
            image.tobytes(), *image.shape[1::-1], 3 * image.shape[1], QImage.Format.Format_RGB888
        )
        self.chip.setPixmap(
            QPixmap.fromImage(picture.copy()).scaled(
                _CHIP, _CHIP, Qt.AspectRatioMode.KeepAspectRatio
            )
        )
        used = np.isfinite(close.spectra.get("material", 0.0)) & scene.cube.good_bands
        self.plot.reset(replace(scene.cube, good_bands=used))
        self.plot.showLabel("bottom", False)
        for name, ink in (
            ("surroundings", "#999999"),
            ("material", colour),
            ("object", self.plot.ink),
        ):
            if name in close.spectra:
                self.plot.add_spectra(_SHORT.get(name, name), close.spectra[name][None], ink)

    def identify(self) -> None:
        """Rank a library's entries for the selected object."""
        if not (self._work and self._work.summary) or (at := self.selected) is None:
            return
        if self.library is None:
            if not (path := ask_path(self.buttons, "Open a library", LIBRARIES)):
                return
            self.library = io.read_spectra(path)
        scene, library, mask = (
            self._session.scene(),
            self.library,
            self._work.summary.objects.labels == at + 1,
        )
        how = self._session.preparation()

        def work(progress: Progress) -> core.Identification:
            pixels = how.apply(scene.cube, [mask], Job(progress).part(0, 0.7))[0]
            return identify_each(pixels, mask, library, None, Job(progress).part(0.7, 0.7))[0]

        def done(ranks: core.Identification) -> None:
            best = zip(ranks.names[:_MATCHES], ranks.fit, ranks.abundance, strict=False)
            lines = [
                f"{name[:32]}: fit {fit:.2f}, {share:.0%} of a pixel" for name, fit, share in best
            ]
            nothing = [note for note in ranks.notes if note.startswith("Nothing")]
            self._panel.say("\n".join([f"The best matches for object {at + 1}:", *lines, *nothing]))

        self._panel.start(scene.layer, work, done)
