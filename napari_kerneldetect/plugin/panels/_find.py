"""The Find panel: from a cube and some materials to a checked list and a report."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Slider

from ... import core, io
from ...core.internal import AUTO, SENSITIVITIES, Progress, Remark, collecting_notes
from ...io.internal import REJECTED, OutputSet, Summary, pixel_metres, report
from ..controls import (
    HOW_TO_DRAW,
    ChoiceBox,
    CubeInputs,
    MaterialList,
    Panel,
    Review,
    ScaleBar,
    ViewChoice,
    ask_path,
    combo,
    folded,
    form,
    later,
    responsive,
    row,
    sentence,
)
from ..layers import Scene, open_files
from ..state import PROJECT_SUFFIX, Work, locate, open_project, save_project

_PROJECTS = [f"Project (*{PROJECT_SUFFIX})"]
# The slider's steps to a factor of ten.
_STEPS = 40


class FindPanel(Panel):
    """The whole job, with every choice made automatically unless the user makes it."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.work: Work | None = None
        self._drawn: Summary | None = None
        self._judged: object = None
        self.inputs, self.view = CubeInputs(self), ViewChoice(self)
        self.materials, self.review = MaterialList(self), Review(self)
        self.scale_bar = ScaleBar(self.viewer)
        self.findings, self.hint, self.notes = sentence(), sentence(), sentence()
        self._make_controls()
        self.more = folded("Detector and background", self._settings)
        self.noted = folded("Notes", form(self.notes))
        top = form(*self.inputs.widgets, self.view.row, self.findings, self.hint)
        materials = [self.materials.table, self.materials.buttons, self.materials.picker]
        results = [self.review.table, self.review.detail, self.noted]
        body = [top, *materials, self.more, self._running, *results]
        self.lay_out(
            body, [self.review.buttons, row(*self.file_buttons.values())], self.review.table
        )
        self._relist = later(self, 120, lambda: self.attempt(self._on_sensitivity))
        self._adopt = later(self, 0, self._on_layers)
        self.sensitivity.changed.connect(lambda: self._relist.start())
        for box in (self.detector, self.fill, self.by_column):
            box.changed.connect(self._on_settings)
        self.materials.opened.connect(lambda library: setattr(self.review, "library", library))
        self.session.cube.changed.connect(self._on_cube)
        self.session.opened.connect(self._on_cube)
        self.session.samples["target"].listed.connect(self._adopt_soon)
        self.inputs.refresh()
        self._on_cube()
        self.materials.adopt()
        if self.recovery.earlier():
            self.say("Unsaved work from an earlier window can be brought back with Recover.")

    def _make_controls(self) -> None:
        names = {info.label: name for name, info in core.DETECTORS.items()}
        self.detector = combo(names, value=AUTO, label="Detector", tooltip="Automatic suits most.")
        tip = "Optional: pixels of what you do not seek."
        self.background = ChoiceBox(
            self.session.samples["background"], "(whole scene)", tooltip=tip
        )
        draw = self.button("Draw", "Draw the background.", self._draw_background, small=True)
        tip = "Optional: the percentage of a pixel that a target covers."
        self.fill = FloatSpinBox(min=0, max=100, step=1, label="Fill", tooltip=tip)
        self.fill.native.setSpecialValueText("unknown")
        self.by_column = CheckBox(text="statistics by column", tooltip="For a push-broom sensor.")
        self._gas_row = row(self.by_column, label="Gas")
        background = row(self.background, draw, label="Background")
        self._settings = form(self.detector, background, self.fill, self._gas_row)
        self.run_button = self.button("Run", "Check the cube, and find the objects.", self.run)
        self.run_button.min_width = 90
        low, high = (round(_STEPS * np.log10(end)) for end in SENSITIVITIES)
        tip = "Sensitivity: to the right, fainter objects are listed. Nothing is scored again."
        self.sensitivity = Slider(min=low, max=high, readout=False, tooltip=tip)
        self.level = sentence()
        self.level.native.setWordWrap(False)
        self.level.min_width = 105
        self._running = row(self.run_button, self.sensitivity, self.level)
        self.file_buttons = {
            "export": self.button(
                "Export", "Save the list, the outlines or the map.", self._export
            ),
            "report": self.button("Report", "Write a page, or its figure alone.", self._report),
            "save": self.button("Save", "Save all this work as a project.", self._save),
            "open": self.button("Open", "Open a project.", self._open),
            "locate": self.button("Locate", "Show the file of the missing cube.", self._locate),
            "recover": self.button("Recover", "Open the latest unsaved work.", self._recover),
        }

    def _adopt_soon(self) -> None:
        # Later, because this may be the middle of adding or removing a layer.
        if not self.closed:
            self._adopt.start()

    def _on_layers(self) -> None:
        self.materials.adopt()
        self.refresh()

    def _on_cube(self) -> None:
        if self.work is not None:
            self.work.changed.disconnect(self._on_work)
        layer = self.session.cube.value
        self.work = None if layer is None else Work.of(layer)
        self._drawn = self.work.summary if self.work else None
        if self.work is not None:
            self.work.changed.connect(self._on_work)
            self._judged = self.work.judged
        self.runner.cancel()
        self.say("")
        self.attempt(self.view.reset)
        self.refresh()

    def _on_work(self) -> None:
        assert self.work is not None
        if self.work.judged is not self._judged:
            self._judged = self.work.judged
            self.recovery.touch()
        if self.work.summary is not self._drawn and not self.closed:
            self._drawn = self.work.summary
            with responsive():
                self.work.show(self.viewer, self.session.scene())
        self.refresh()

    def _on_settings(self) -> None:
        if self.work is not None:
            self.work.detector, self.work.by_column = self.detector.value, self.by_column.value
            self.work.fill = self.fill.value / 100 or None

    def _draw_background(self) -> None:
        self.session.draw("background")
        self.say(HOW_TO_DRAW)

    def on_docking(self, docked: bool) -> None:
        """Take the scale bar away with the panel."""
        super().on_docking(docked)
        if hasattr(self, "_adopt"):
            self._show_scale()

    def _show_scale(self) -> None:
        metres = None
        if self.work is not None and not self.closed and self.session.cube.value is not None:
            scene = self.session.scene()
            metres = (pixel_metres(scene.cube) or 0) / float(np.hypot(*scene.grid.matrix[:2, 1]))
        self.scale_bar.show(metres)

    def refresh(self) -> None:
        """Show the chosen cube's materials, settings and results."""
        work, idle = self.work or Work(None), not self.runner.busy
        values = (
            (self.detector, core.Recipe(work.detector).detector.name),
            (self.fill, 100 * (work.fill or 0)),
            (self.by_column, work.by_column),
            *[(self.sensitivity, round(_STEPS * np.log10(work.sensitivity)))]
            * (idle and not self._relist.isActive()),
        )
        for box, value in values:
            with box.changed.blocked():
                box.value = value
        self.level.value = f"sensitivity {work.sensitivity:.2g}"
        self._gas_row.visible = any(getattr(m.samples, "absorption", False) for m in work.materials)
        self.materials.refresh()
        self.review.refresh(self.work)
        summary, hint = work.summary, ""
        if self.work is None:
            hint = "Drop a hyperspectral image on the window to begin."
        elif not work.materials:
            hint = "Add the materials to seek, or press Run to find anything unusual."
        self.hint.value, self.hint.visible = hint, bool(hint)
        found = summary.findings if summary else ()
        more = f" And {len(found) - 1} more; see Notes." * (len(found) > 1)
        self.findings.value = f"{found[0]}{more}" if found else "Screening repaired nothing."
        self.findings.visible = bool(summary)
        self.notes.value = "\n\n".join([*found, *summary.notes]) if summary else ""
        self.noted.setVisible(bool(summary))
        self.run_button.enabled = idle and self.work is not None and not work.missing
        self.sensitivity.enabled = self.work is not None and not work.missing
        for name in ("export", "report"):
            self.file_buttons[name].enabled = bool(summary) and not work.missing
        self.file_buttons["locate"].visible = bool(work.missing)
        self.file_buttons["recover"].visible = not summary and bool(self.recovery.earlier())
        self.attempt(self._show_scale)

    def run(self) -> None:
        """Start a search on the inputs as they are now."""
        scene = self.session.scene()
        work = Work.of(scene.layer)
        self.materials.adopt()
        recipe = self.session.search(work)
        # A click should now pick an object, and not start another outline.
        if (active := self.viewer.layers.selection.active) is not None:
            active.mode = "pan_zoom"
        self._search(scene, work, lambda progress: core.find(scene.cube, recipe, progress=progress))

    def _search(self, scene: Scene, work: Work, search: Any) -> None:
        def compute(progress: Progress) -> tuple[core.Found, Summary]:
            with collecting_notes():
                return (found := search(progress)), work.summarise(found)

        def done(outcome: tuple[core.Found, Summary]) -> None:
            first, (work.found, work.summary) = work.summary is None, outcome
            work.changed.emit()
            if first:
                self.fit_view()
            count, notes = len(work.summary.objects), work.summary.notes
            # Whatever may make the answer wrong is shown unasked; the rest is under Notes.
            urgent = [
                n for n in notes if not isinstance(n, Remark) or (not count and n[:2] == "No")
            ]
            self.say(" ".join([f"{count} object{'s' * (count != 1)}.", *urgent[:3]]))

        self.start(scene.layer, compute, done)

    def _on_sensitivity(self) -> None:
        if (work := self.work) is None:
            return
        work.sensitivity = float(np.clip(10 ** (self.sensitivity.value / _STEPS), *SENSITIVITIES))
        found, summary = work.found, work.summary
        if found is not None and summary is not None and found.names == summary.names:
            self._search(
                self.session.scene(), work, lambda _: found.with_sensitivity(work.sensitivity)
            )
        elif summary is not None:
            self.run()
        self.refresh()

    def _results(self) -> tuple[core.Cube, Summary, list[str]]:
        assert self.work is not None
        assert self.work.summary is not None
        cube = self.session.scene().cube
        return (
            replace(cube, files=(*cube.files, *open_files())),
            self.work.summary,
            self.work.verdicts(),
        )

    def _export(self) -> None:
        cube, summary, verdicts = self._results()
        mapped = bool(cube.georeference and cube.georeference.crs)
        kinds = ["Table (*.csv)", *["Outlines (*.geojson)", "Outlines (*.gpkg)"] * mapped]

        def write(path: str) -> None:
            if Path(path).suffix.lower() in (".tif", ".tiff", ".hdr"):
                labels = summary.labels([verdict != REJECTED for verdict in verdicts])
                classes = dict(zip(summary.names, summary.colours, strict=True))
                io.write_image(path, labels, like=cube, settings=summary.settings, classes=classes)
            else:
                columns = {"verdict": verdicts}
                io.write_detections(
                    path, summary.objects, columns=columns, like=cube, outlines=True
                )

        self.save("Export the objects", [*kinds, "Map (*.tif)", "Map (*.hdr)"], "objects", write)

    def _report(self) -> None:
        results, kinds = self._results(), ["Page (*.html)", "Figure (*.png)"]
        if path := ask_path(self, "Write a report", kinds, "report"):
            OutputSet(path, inputs=open_files())
            said = f"Wrote {Path(path).name}."
            self.start(
                self.session.cube.value, lambda _: report(path, *results), lambda _: self.say(said)
            )

    def _save(self) -> None:
        if path := ask_path(self, "Save the project", _PROJECTS, f"work{PROJECT_SUFFIX}"):
            with collecting_notes() as notes:
                save_project(self.viewer, path)
            self.say(" ".join([f"Saved {Path(path).name}.", *notes]))

    def _open(self, path: str | Path | None = None) -> None:
        if path := path or ask_path(self, "Open a project", _PROJECTS):
            with collecting_notes() as notes, responsive():
                open_project(self.viewer, path)
            self.say(" ".join(notes) or f"Opened {Path(path).name}.")
            if self.work is not None and self.work.missing:
                self._locate()

    def _recover(self) -> None:
        self._open(copy := self.recovery.earlier()[0])
        # It is this window's unsaved work now.
        copy.replace(self.recovery.path)
        self.refresh()

    def _locate(self) -> None:
        assert self.work is not None
        assert self.work.missing is not None
        if path := ask_path(self, f"Where is {self.work.missing['name']}?", ["All files (*)"]):
            self.say(" ".join(locate(self.viewer, self.work, path)))
