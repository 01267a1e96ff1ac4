"""The list of materials to seek, and the ways to add to it."""

import re
from collections import Counter
from html import escape
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QHeaderView, QMenu, QTableWidget, QTableWidgetItem

from ... import core, io
from ...core.review import REJECTED
from ..controls import HOW_TO_DRAW, Section, debounce_timer, form, links, row
from ..document import CubeDocument, MaterialEntry, drawn_elsewhere
from ..layers import new_drawing, origin_of, show_image_plane, source_of, start_drawing


class MaterialList(Section):
    """The one list that the pages Find, Classify and Transform share."""

    def __init__(self, bench: Any) -> None:
        super().__init__(bench)
        self._offered: set[object] = set()
        self.table = QTableWidget(0, 4)
        self.table.setToolTip("Double-click a name to change it, or a colour.")
        for header in (self.table.horizontalHeader(), self.table.verticalHeader()):
            header.hide()
            header.setMinimumSectionSize(14)
        self.table.verticalHeader().setDefaultSectionSize(self.table.fontMetrics().height() + 4)
        self.table.horizontalHeader().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.table.setColumnWidth(0, 18)
        self.table.setWordWrap(False)
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.draw_button = self.button("Draw", "Outline a new material on the image.", self.draw)
        tip = "Add materials from a file of spectra."
        self.library_button = self.button("Library...", tip, bench.library.open)
        tip = "Add a Shapes, Points or Labels layer that you have made already, or methane."
        self.layer_button = self.button("Layer \u25be", tip, self._menu)
        self.remove_button = self.link("Remove", "Remove the selected materials.", self.remove)
        self.entries_button = self.link(
            "Library's entries and units",
            "Add others, or state its units.",
            bench.library.dialog.show,
        )
        tip = "Find and Classify also learn from them. Materials with the same name are joined."
        self.gather = CheckBox(text="add the other cubes' drawings", tooltip=tip)
        self.gather.changed.connect(self._on_gather)
        self._top = row(self.draw_button, self.library_button, self.layer_button, label="Materials")
        self.lay_out(
            form(self._top), self.table, links(self.remove_button, self.entries_button), self.gather
        )
        self._adopt = debounce_timer(self, 0, self._adopt_when_shown)
        self.documents.samples["target"].listed.connect(self._adopt_soon)
        self.documents.pixel_counts.changed.connect(self._adopt_soon)
        self.viewer.layers.events.removed.connect(self._on_deleted, position="first")
        self._on_deleted()
        self.table.itemChanged.connect(lambda item: self.attempt(lambda: self._rename(item)))
        self.table.cellDoubleClicked.connect(self._recolour)
        self.table.itemSelectionChanged.connect(lambda: self.attempt(self._on_selection))

    @property
    def selected(self) -> MaterialEntry | None:
        """The selected material, or else the first."""
        materials = self.document.materials
        return next(
            (m for m in materials if m.name == self.document.current),
            materials[0] if materials else None,
        )

    def _on_gather(self) -> None:
        self.document.gather = self.gather.value
        self.document.changed.emit()

    def _rows(self) -> list[int]:
        return sorted({index.row() for index in self.table.selectedIndexes()})

    def _on_selection(self) -> None:
        document, rows = self.document, self._rows()
        if len(rows) == 1 and document.current != document.materials[rows[0]].name:
            document.current = document.materials[rows[0]].name
            if document.search is not None:
                document.show(self.viewer, self.documents.scene())
            document.changed.emit()
        self._enable()

    def _on_deleted(self, event: Any = None) -> None:
        # Never at other times: a project that is being opened has yet to add its drawings.
        for document in CubeDocument.all_in(self.viewer):
            document.materials = [
                m
                for m in document.materials
                if m.drawing is None
                or (m.samples is not event.value if event else m.samples in self.viewer.layers)
            ]

    def _adopt_soon(self) -> None:
        # Later, because this may be the middle of adding or removing a layer.
        if not self.closed:
            self._adopt.start()

    def _adopt_when_shown(self) -> None:
        # The window also paints between the layers of a list, which is then only half shown.
        (self._adopt_soon if self.document.showing else self.adopt)()

    def forget_results(self) -> None:
        """Offer the spectra in this cube's own file."""
        document = self.document
        source = source_of(document.layer) if document.layer is not None else None
        if (
            source
            and document.layer is not None
            and source.contents.spectra is not None
            and document.layer.unique_id not in self._offered
        ):
            self._offered.add(document.layer.unique_id)
            if not (document.materials or document.restored_by):
                document.add_library(source.contents.spectra, Path(source.path).name)

    def adopt(self) -> None:
        """Add new drawings named "target" as materials."""
        cube = self.documents.cube.value
        if cube is None:
            return
        document, layers = self.document, self.viewer.layers
        used = [
            m.samples
            for other_document in CubeDocument.all_in(self.viewer)
            for m in other_document.materials
        ]
        for layer in self.documents.samples["target"].options:
            unsuitable = not hasattr(layer, "unique_id") or source_of(layer) or origin_of(layer)
            if unsuitable or layer.unique_id in self._offered:
                continue
            named = layer.metadata.get("material") or re.search("target", layer.name, re.I)
            if named and layers.index(layer) > layers.index(cube):
                self._offered.add(layer.unique_id)
                if not (document.restored_by or any(layer is other for other in used)):
                    self.add_layer(layer)
        document.changed.emit()

    def add_layer(self, layer: Any) -> None:
        """Add a drawing as a material."""
        self.document.add([(layer.metadata.get("material") or layer.name, layer)])
        self._colour_drawing(self.document.materials[-1])
        if layer.metadata.get("material") is None and not len(getattr(layer, "data", [0])):
            self.document.current = self.document.materials[-1].name

    def _colour_drawing(self, material: MaterialEntry) -> None:
        layer = material.samples
        if hasattr(layer, "current_edge_color"):
            layer.edge_color = layer.current_edge_color = material.colour

    def draw(self) -> None:
        """Start a new material, unless one is still waiting for its outline."""
        viewer, drawings = self.viewer, [m.samples for m in self.document.materials]
        grid = show_image_plane(viewer, self.documents.scene())
        empty = [
            drawing for drawing in drawings if hasattr(drawing, "shape_type") and not drawing.data
        ]
        layer = empty[0] if empty else new_drawing(viewer, grid, f"material {len(drawings) + 1}")
        if not empty:
            self.add_layer(layer)
        start_drawing(viewer, layer)
        self.say(HOW_TO_DRAW)

    def _menu(self) -> None:
        menu = QMenu(self.table)
        used = [material.samples for material in self.document.materials]
        for layer in self.documents.samples["target"].options:
            if hasattr(layer, "unique_id") and not any(layer is other for other in used):
                count = self.documents.pixel_counts.of(layer)
                size = "" if count is None else f", {count} px"
                action = menu.addAction(layer.name.replace("&", "&&") + size)
                action.triggered.connect(lambda _=False, layer=layer: self.add_layer(layer))
        if menu.isEmpty():
            menu.addAction("There is no other Shapes, Points or Labels layer").setEnabled(False)
        menu.addSeparator()
        menu.addAction("Methane").triggered.connect(lambda: self.attempt(self.add_methane))
        menu.popup(
            self.layer_button.native.mapToGlobal(self.layer_button.native.rect().bottomLeft())
        )

    def add_methane(self) -> None:
        """Add methane as a material, downloading its absorption table if needed."""
        document = self.document

        def done(gas: core.Spectra) -> None:
            document.add_library(gas, "mag1c")
            self.say(" ".join(gas.notes))

        self.start(document.layer, lambda _: io.read_gas("methane"), done)

    def remove(self) -> None:
        """Remove the selected materials. Their drawings stay."""
        rows, document = self._rows(), self.document
        document.materials = [
            material for index, material in enumerate(document.materials) if index not in rows
        ]
        document.changed.emit()

    def _rename(self, item: Any) -> None:
        material = self.document.materials[item.row()]
        try:
            old = material.name
            self.document.restyle(material, item.text().strip(), material.colour)
            self.bench.classify.restyle(old, material.name, material.colour)
        finally:
            self.refresh()

    def _recolour(self, row_index: int, column: int) -> None:
        material = self.document.materials[row_index]
        if not column and (colour := QColorDialog.getColor(QColor(material.colour))).isValid():
            self.document.restyle(material, material.name, colour.name())
            self.bench.classify.restyle(material.name, material.name, material.colour)
            self._colour_drawing(material)

    def _enable(self) -> None:
        self._top.enabled = self.documents.cube.value is not None
        self.remove_button.visible = bool(self.table.selectedIndexes())
        self.entries_button.visible = bool(self.bench.library.path)

    def refresh(self) -> None:
        """List the chosen cube's materials."""
        materials, table, listed = self.document.materials, self.table, self.document.listed
        objects = listed.objects.table if listed else None
        counts = Counter(objects["material"][objects["verdict"] != REJECTED] if objects else ())
        table.blockSignals(True)
        table.setRowCount(len(materials))
        for row_index, material in enumerate(materials):
            count_text = (
                f"{counts[material.name] or 'none'} found"
                if listed and material.name in listed.names
                else ""
            )
            for column, text in enumerate(
                ("", material.name, self._describe(material), count_text)
            ):
                item = table.item(row_index, column)
                if item is None:
                    item = QTableWidgetItem()
                    table.setItem(row_index, column, item)
                item.setText(text)
                if column != 1:
                    flags = Qt.ItemFlag.ItemIsEnabled
                    item.setFlags(flags | Qt.ItemFlag.ItemIsSelectable if column else flags)
            table.item(row_index, 0).setBackground(QColor(material.colour))
            table.item(row_index, 2).setToolTip(
                f"<p>{escape(material.source or self._describe(material))}</p>"
            )
        if len(self._rows()) <= 1 and (selected := self.selected):
            table.setCurrentCell(materials.index(selected), 1)
        table.blockSignals(False)
        for column in (2, 3):
            table.resizeColumnToContents(column)
        table.setFixedHeight(
            table.verticalHeader().defaultSectionSize() * min(len(materials), 6) + 6
        )
        table.setVisible(bool(materials))
        self.gather.visible = bool(
            self.document.gather or drawn_elsewhere(self.viewer, self.document)
        )
        with self.gather.changed.blocked():
            self.gather.value = self.document.gather
        self._enable()

    def _describe(self, material: MaterialEntry) -> str:
        if material.drawing is None:
            return "gas" if getattr(material.samples, "absorption", False) else "spectra"
        count = self.documents.pixel_counts.of(material.drawing)
        return "drawn" if count is None else f"{count} px"
