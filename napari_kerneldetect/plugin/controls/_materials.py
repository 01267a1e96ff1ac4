"""The list of materials to seek, and the ways to add to it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, LineEdit, Select
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QHeaderView, QMenu, QTableWidget, QTableWidgetItem

from ... import core, io
from ..layers import face, new_drawing, origin_of, source_of
from ..state import Material, Work
from ._inputs import HOW_TO_DRAW
from ._panel import Panel
from ._parts import LIBRARIES, ask_path, form, row

# A library of no more entries is added whole.
_FEW = 8


def _brief(names: Sequence[str]) -> Sequence[str]:
    """Cut long names down to the words that tell them apart, if that still does."""
    words = [re.sub(r"\(.*?\)", "", name).split() for name in names]
    shared = set.intersection(*map(set, words))
    short = [" ".join(word for word in own if word not in shared).strip("'\"") for own in words]
    usable = all(short) and len(set(short)) == len(set(names))
    return short if usable and min(map(len, names)) > 30 else names


class MaterialList:
    """Each material's colour, name and source. A library is picked from in a searchable list."""

    opened = Signal(object)

    def __init__(self, panel: Panel) -> None:
        self._panel, self._session = panel, panel.session
        self._library: tuple[str, core.Spectra] | None = None
        self._offered: set[object] = set()
        self.table = QTableWidget(0, 3)
        self.table.setToolTip("Double-click a name to change it, or a colour.")
        for header in (self.table.horizontalHeader(), self.table.verticalHeader()):
            header.hide()
            header.setMinimumSectionSize(14)
        self.table.verticalHeader().setDefaultSectionSize(self.table.fontMetrics().height() + 4)
        self.table.horizontalHeader().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.table.setColumnWidth(0, 18)
        self.table.setWordWrap(False)
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.draw_button = panel.button("Draw", "Outline a new material on the image.", self.draw)
        self.library_button = panel.button("Library", "Add from a file of spectra.", self._ask)
        self.layer_button = panel.button("Layer", "Add a drawing that is there.", self._menu)
        self.remove_button = panel.button("Remove", "Remove the selected ones.", self.remove)
        self.buttons = row(
            self.draw_button, self.library_button, self.layer_button, self.remove_button
        )
        self.search = LineEdit(tooltip="Show only the names that hold these words.")
        self.search.native.setPlaceholderText("search the library")
        self.entries = Select(choices=self._matching, tooltip="Ctrl-click to pick several.")
        self.entries.max_height = 120
        self.gas = CheckBox(text="Gas", tooltip="They are absorption or transmittance spectra.")
        tip = "Add the picked entries, or with none picked, all that are listed."
        self.add_button = panel.button("Add", tip, self.add_entries, small=True)
        close = panel.button("Close", "Put the library away.", self._close, small=True)
        self.picker = form(row(self.search, self.gas, self.add_button, close), self.entries)
        self.picker.visible = False
        self.search.changed.connect(self._list_entries)
        self.table.itemChanged.connect(lambda item: panel.attempt(lambda: self._rename(item)))
        self.table.cellDoubleClicked.connect(self._recolour)
        self.table.itemSelectionChanged.connect(self._enable)

    @property
    def _work(self) -> Work:
        return Work.of(self._session.scene().layer)

    def _materials(self) -> list[Material]:
        return [] if self._session.cube.value is None else self._work.materials

    def adopt(self) -> None:
        """Take up new drawings named "target", and let go of those that were deleted."""
        if (cube := self._session.cube.value) is None:
            return
        work, layers = self._work, self._panel.viewer.layers
        work.materials = [
            m for m in work.materials if not hasattr(m.samples, "unique_id") or m.samples in layers
        ]
        used = [m.samples for each in Work.all_in(self._panel.viewer) for m in each.materials]
        for layer in self._session.samples["target"].options:
            made = not hasattr(layer, "unique_id") or source_of(layer) or origin_of(layer)
            if made or layer.unique_id in self._offered:
                continue
            named = layer.metadata.get("material") or re.search("target", layer.name, re.I)
            if named and layers.index(layer) > layers.index(cube):
                self._offered.add(layer.unique_id)
                if not (work.session or any(layer is other for other in used)):
                    self.add_layer(layer)

    def add_layer(self, layer: Any) -> None:
        """Seek what a drawing marks."""
        self._work.add([(layer.metadata.get("material") or layer.name, layer)])
        self._tint(self._work.materials[-1])

    def _tint(self, material: Material) -> None:
        if hasattr(layer := material.samples, "current_edge_color"):
            layer.edge_color = layer.current_edge_color = material.colour

    def draw(self) -> None:
        """Start a new material, unless one is still waiting for its outline."""
        viewer, drawings = self._panel.viewer, [m.samples for m in self._materials()]
        grid = face(viewer, self._session.scene())
        empty = [each for each in drawings if hasattr(each, "shape_type") and not each.data]
        layer = empty[0] if empty else new_drawing(viewer, grid, f"material {len(drawings) + 1}")
        if not empty:
            self.add_layer(layer)
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))
        viewer.layers.selection.active = layer
        layer.visible, layer.mode = True, "add_polygon"
        self._panel.say(HOW_TO_DRAW)

    def _menu(self) -> None:
        menu, used = QMenu(self.table), [material.samples for material in self._materials()]
        for layer in self._session.samples["target"].options:
            if hasattr(layer, "unique_id") and not any(layer is other for other in used):
                action = menu.addAction(layer.name.replace("&", "&&"))
                action.triggered.connect(lambda _=False, layer=layer: self.add_layer(layer))
        if menu.isEmpty():
            raise ValueError("There is no other drawing; press Draw to make one.")
        menu.popup(
            self.layer_button.native.mapToGlobal(self.layer_button.native.rect().bottomLeft())
        )

    def _ask(self) -> None:
        if path := ask_path(self.buttons, "Open a library", LIBRARIES):
            spectra = io.read_spectra(path)
            self._library, self.search.value = (Path(path).name, spectra), ""
            self.gas.value = spectra.absorption
            self.opened.emit(spectra)
            self._panel.say(" ".join(spectra.notes))
            self._list_entries()
            self.picker.visible = True
            # One spectrum may be a gas, which the user has yet to say.
            if spectra.scene_level is not None or 1 < len(spectra) <= _FEW:
                self.add_entries()

    def _matching(self, _: object = None) -> list[tuple[str, int]]:
        names, words = (
            self._library[1].names if self._library else (),
            self.search.value.casefold().split(),
        )
        return [
            (f"{at + 1}. {n}", at)
            for at, n in enumerate(names)
            if all(w in n.casefold() for w in words)
        ]

    def _list_entries(self) -> None:
        self.entries.native.clear()
        self.entries.reset_choices()

    def add_entries(self) -> None:
        """Add the picked entries, or all that match the search."""
        assert self._library is not None
        if not (rows := sorted(self.entries.value) or [at for _, at in self._matching()]):
            raise ValueError("No entry holds those words; search for others.")
        name, spectra = self._library
        spectra = replace(spectra, names=_brief(spectra.names), absorption=self.gas.value)
        self._work.add_library(spectra.select(rows), name)
        self.picker.visible = len(rows) < len(spectra)

    def _close(self) -> None:
        self.picker.visible = False

    def remove(self) -> None:
        """Stop seeking the selected materials. Their drawings stay."""
        rows, work = {index.row() for index in self.table.selectedIndexes()}, self._work
        work.materials = [material for at, material in enumerate(work.materials) if at not in rows]
        work.changed.emit()

    def _rename(self, item: Any) -> None:
        material = self._work.materials[item.row()]
        try:
            self._work.restyle(material, item.text().strip(), material.colour)
        finally:
            self.refresh()

    def _recolour(self, at: int, column: int) -> None:
        material = self._work.materials[at]
        if not column and (colour := QColorDialog.getColor(QColor(material.colour))).isValid():
            self._work.restyle(material, material.name, colour.name())
            self._tint(material)

    def _enable(self) -> None:
        for button in (self.draw_button, self.library_button, self.layer_button):
            button.enabled = self._session.cube.value is not None
        self.remove_button.enabled = bool(self.table.selectedIndexes())

    def refresh(self) -> None:
        """List the chosen cube's materials."""
        materials, table = self._materials(), self.table
        table.blockSignals(True)
        table.setRowCount(len(materials))
        for at, material in enumerate(materials):
            given = material.samples
            source = f"drawn on {given.name}" if hasattr(given, "unique_id") else material.source
            source = f"gas, {source}" if getattr(given, "absorption", False) else source
            for column, text in enumerate(("", material.name, source)):
                if (item := table.item(at, column)) is None:
                    table.setItem(at, column, item := QTableWidgetItem())
                item.setText(text)
                if column != 1:
                    item.setFlags(Qt.ItemFlag.ItemIsEnabled)
            table.item(at, 0).setBackground(QColor(material.colour))
        table.blockSignals(False)
        table.setColumnWidth(2, 130)
        table.setFixedHeight(
            table.verticalHeader().defaultSectionSize() * min(len(materials), 5) + 6
        )
        table.setVisible(bool(materials))
        self._enable()
