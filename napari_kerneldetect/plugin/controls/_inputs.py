"""The controls that choose the cube and the samples."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, LineEdit, Select
from qtpy.QtCore import Qt

from ... import io
from ...io.internal import UNITS
from ..layers import full_data, reopen, source_of
from ..state import Library
from ._panel import Panel
from ._parts import LIBRARIES, ChoiceBox, ask_path, combo, form, narrow, row, sentence

HOW_TO_DRAW = "Click around it, and double-click to finish."
_SCALES = {"guess scale": None, "0 to 1": 1, "percent": 100, "x10000": 10_000}
_ROLES = {
    "target": ("Target", "(none)", "Pixels or spectra of what you seek."),
    "background": ("Background", "(whole scene)", "Optional: pixels of what you do not seek."),
    "false_alarms": ("False alarms", "(none)", "Objects to suppress, added to the background."),
}


class CubeInputs:
    """The cube, and its variable and band axis where those had to be assumed."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._session = panel, panel.session
        self.cube = ChoiceBox(
            self._session.cube, "(none)", label="Cube", tooltip="Any image with bands."
        )
        tip = "The file holds several arrays. Choose the one that is the cube."
        self.variable = narrow(ComboBox(choices=self._variables, label="Variable", tooltip=tip))
        tip = "The axis that was taken for the bands. Change it if the image looks wrong."
        self.band_axis = narrow(ComboBox(choices=self._axes, label="Band axis", tooltip=tip))
        self.widgets = [self.cube, self.variable, self.band_axis]
        # Only a user's pick rereads the file, never a refresh of the list.
        self.variable.native.activated.connect(lambda _: panel.attempt(self._on_variable))
        self.band_axis.native.activated.connect(lambda _: panel.attempt(self._on_axis))
        self._session.changed.connect(self.refresh)

    def _contents(self) -> io.Contents | None:
        layer = self._session.cube.value
        source = None if layer is None else source_of(layer)
        return source.contents if source else None

    def _variables(self, _: object = None) -> list[str]:
        contents = self._contents()
        return list(contents.variables) if contents else []

    def _axes(self, _: object = None) -> list[tuple[str, int]]:
        layer, contents = self._session.cube.value, self._contents()
        sizes = [] if layer is None or contents else list(full_data(layer).shape[: layer.ndim])
        if contents and contents.cube and contents.band_axis is not None:
            sizes = list(contents.cube.shape[:2])
            sizes.insert(contents.band_axis, contents.cube.shape[2])
        return [(f"{axis} ({size} bands)", axis) for axis, size in enumerate(sizes)]

    def refresh(self) -> None:
        """Show what was assumed for the chosen cube."""
        contents = self._contents()
        axis = contents.band_axis if contents else self._session.band_axis
        for box, value in (
            (self.variable, next(iter(self._variables()), None)),
            (self.band_axis, axis),
        ):
            box.reset_choices()
            box.visible = len(box.choices) > 1
            if value in box.choices:
                box.value = value

    def _reopen(self, **options: Any) -> None:
        try:
            self._session.cube.value = reopen(
                self._panel.viewer, self._session.cube.value, **options
            )
        finally:
            self.refresh()

    def _on_variable(self) -> None:
        if self.variable.value != self._variables()[0]:
            self._reopen(variable=self.variable.value, band_axis=None)

    def _on_axis(self) -> None:
        if (contents := self._contents()) is None:
            self._session.band_axis = self.band_axis.value
            self._session.touch()
        elif self.band_axis.value != contents.band_axis:
            self._reopen(band_axis=self.band_axis.value)


class SampleInputs:
    """The target, the background and the false alarms, with the size of each."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._session = panel, panel.session
        self.boxes, self.draw_buttons, self.rows = {}, {}, {}
        tip = "Take the target from a spectral library or a spectrometer's file."
        self.library_button = panel.button("Library", tip, self._ask_library, small=True)
        for role, (label, nothing, tip) in _ROLES.items():
            self.boxes[role] = ChoiceBox(self._session.samples[role], nothing, tooltip=tip)
            tip = f"Draw the {label.lower()} on the image."
            self.draw_buttons[role] = panel.button(
                "Draw", tip, partial(self.draw, role), small=True
            )
            extra = [self.library_button] * (role == "target")
            self.rows[role] = row(self.boxes[role], self.draw_buttons[role], *extra, label=label)
        self.search = LineEdit(tooltip="Show only the names that hold these words.")
        self.search.native.setPlaceholderText("search the library")
        self.entries = Select(choices=self._matching, tooltip="Ctrl-click to use several.")
        self.entries.max_height = 110
        self.entries.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.picker = form(self.search, self.entries)
        tip = "The unit of the library's wavelengths."
        self.unit = combo({"guess unit": None} | {unit: unit for unit in UNITS}, tooltip=tip)
        self.scale = combo(_SCALES, tooltip="How the library stores reflectance.")
        self.gas = CheckBox(text="Gas", tooltip="It is an absorption or a transmittance spectrum.")
        self.stated = row(self.unit, self.scale, self.gas, label="Library")
        for box in (self.unit, self.scale, self.gas):
            box.changed.connect(lambda: panel.attempt(self._restate))
        self.counts = sentence()
        target, *others = self.rows.values()
        self.widgets = [target, self.picker, self.stated, *others, self.counts]
        self.search.changed.connect(self._list_entries)
        self.entries.changed.connect(self._on_entries)
        self._session.samples["target"].changed.connect(self._list_entries)
        self._session.cube.changed.connect(self._offer_own_spectra)
        self._offer_own_spectra()
        self._list_entries()

    def draw(self, role: str) -> None:
        """Start drawing a role's samples."""
        self._session.draw(role)
        self._panel.say(HOW_TO_DRAW)

    def _ask_library(self) -> None:
        if path := ask_path(self.rows["target"], "Open target spectra", LIBRARIES):
            spectra = io.read_spectra(path)
            # A region's pixels are one target; a library's entries are many.
            whole = len(spectra) == 1 or spectra.scene_level is not None
            self.search.value = ""
            rows = list(range(len(spectra) * whole))
            self._session.samples["target"].value = Library(Path(path).name, spectra, rows, path)
            self._panel.say(" ".join(spectra.notes))

    def _restate(self) -> None:
        choice, stated = self._session.samples["target"], (self.unit.value, self.scale.value)
        if isinstance(library := choice.value, Library) and library.path:
            spectra = io.read_spectra(library.path, unit=stated[0], scale=stated[1])
            library.spectra = replace(spectra, absorption=self.gas.value)
            library.stated = stated
            self._panel.say(" ".join(library.spectra.notes))
            choice.edited.emit()

    def _offer_own_spectra(self) -> None:
        layer, choice = self._session.cube.value, self._session.samples["target"]
        source = None if layer is None else source_of(layer)
        if source and source.contents.spectra is not None and choice.value is None:
            choice.value = Library(
                f"spectra in {Path(source.path).name}", source.contents.spectra, [0]
            )

    def _matching(self, _: object = None) -> list[tuple[str, int]]:
        library = self._session.samples["target"].value
        names = library.spectra.names if isinstance(library, Library) else ()
        words = self.search.value.casefold().split()
        return [
            (f"{at + 1}. {n}", at)
            for at, n in enumerate(names)
            if all(w in n.casefold() for w in words)
        ]

    def _list_entries(self) -> None:
        library = self._session.samples["target"].value
        listed = isinstance(library, Library) and library.spectra.scene_level is None
        self.picker.visible = listed and len(library.spectra) > 1
        self.stated.visible = listed and bool(library.path)
        with self.unit.changed.blocked(), self.scale.changed.blocked(), self.gas.changed.blocked():
            self.gas.value = listed and library.spectra.absorption
            self.unit.value, self.scale.value = library.stated if listed else (None, None)
        with self.entries.changed.blocked():
            self.entries.native.clear()
            if listed:
                self.entries.reset_choices()
                for item in map(self.entries.native.item, range(self.entries.native.count())):
                    item.setToolTip(f"<p>{escape(item.text())}</p>")
                self.entries.value = [at for at in library.rows if at in self.entries.choices]

    def _on_entries(self) -> None:
        library = self._session.samples["target"].value
        if isinstance(library, Library) and self.entries.value:
            library.rows = sorted(self.entries.value)
            self._session.samples["target"].edited.emit()

    def refresh(self, *, target: bool, background: bool) -> None:
        """Show the rows that apply, and count what they select."""
        session, sizes = self._session, []
        used = {"target": target, "background": background}
        used["false_alarms"] = session.samples["false_alarms"].value is not None
        for role, wanted in used.items():
            self.rows[role].visible = wanted
            self.draw_buttons[role].enabled = session.cube.value is not None
            with suppress(ValueError):
                if wanted and (chosen := session.selection(role)) is not None:
                    drawn = isinstance(chosen, np.ndarray)
                    count = int(chosen.sum()) if drawn else len(chosen)
                    unit = ("pixel", "pixels") if drawn else ("spectrum", "spectra")
                    sizes.append(f"{count} {role.replace('_alarms', '-alarm')} {unit[count > 1]}")
        self.counts.value, self.counts.visible = ", ".join(sizes), bool(sizes)
