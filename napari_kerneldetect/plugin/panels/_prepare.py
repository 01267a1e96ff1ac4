"""The Prepare panel."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from magicgui.widgets import CheckBox, Container, LineEdit

from ... import core, io
from ...core.internal import (
    DEFAULT_DETECTOR,
    NOTHING_FOUND,
    REPAIRS,
    Job,
    Progress,
    check_repairs,
    parse_option,
)
from ...io.internal import OutputSet, image_files
from ..controls import (
    HOW_TO_DRAW,
    PALETTE,
    CalibrationInputs,
    ChoiceBox,
    CubeInputs,
    Panel,
    SpectrumPlot,
    ask_path,
    folded,
    form,
    row,
    sentence,
)
from ..layers import Scene, open_files, show

_HIGHLIGHT = {0: "transparent", None: "#ff5c8a"}


class PreparePanel(Panel):
    """Check a cube, choose its repairs and its region, and calibrate it."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.screening: core.Screening | None = None
        self.ticks: list[Any] = []
        self.show_buttons: list[Any] = []
        self.inputs, self.calibration = CubeInputs(self), CalibrationInputs(self)
        tip = "The stored value that marks missing data. 'off' takes only what the file declares."
        self.nodata = LineEdit(label="No-data", tooltip=tip)
        self.nodata.native.setPlaceholderText("found automatically")
        tip = "Learn from and look at only this part of the image."
        self.region = ChoiceBox(self.session.region, "(whole scene)", tooltip=tip)
        self.draw_button = self.button("Draw", "Draw the region.", self._draw, small=True)
        self.outside = CheckBox(text="outside", tooltip="Work outside it, as for a mask of clouds.")
        self.findings = Container(labels=False)
        self.findings.margins = (0, 0, 0, 0)
        self.plot = SpectrumPlot(self.viewer, 130)
        self.plot.setLabel("left", "signal / noise")
        self.plot.setLogMode(y=True)
        self.plot.setMaximumHeight(180)
        self.check_button = self.button(
            "Check", "Look for damage, and repair it in later runs.", self.check
        )
        self.save_button = self.button("Save cube", "Save it with the ticked repairs.", self._save)
        settings = form(
            *self.inputs.widgets,
            self.nodata,
            row(self.region, self.draw_button, self.outside, label="Region"),
        )
        self.calibrating = folded("Calibration", self.calibration.form)
        self.lay_out(
            [settings, self.calibrating, self.findings, self.plot],
            [row(self.check_button, self.save_button)],
        )
        self.nodata.native.editingFinished.connect(lambda: self.attempt(self._on_nodata))
        self.outside.changed.connect(self._on_outside)
        self.session.changed.connect(self.refresh)
        self.inputs.refresh()
        self.forget_results()

    def forget_results(self) -> None:
        """Clear the findings."""
        super().forget_results()
        self.screening, self.ticks, self.show_buttons = None, [], []
        self.findings.clear()
        self.plot.reset(None)
        self.refresh()

    def refresh(self) -> None:
        """Show the session's choices, and enable what they allow."""
        session, ready = self.session, self.session.cube.value is not None and not self.runner.busy
        for button in (
            self.check_button,
            self.save_button,
            self.draw_button,
            self.calibration.run_button,
        ):
            button.enabled = ready
        if not self.nodata.native.hasFocus():
            self.nodata.value = "" if session.nodata is None else str(session.nodata)
        with self.outside.changed.blocked():
            self.outside.value, self.outside.enabled = (
                session.outside,
                session.region.value is not None,
            )
        for tick, finding in zip(
            self.ticks, self.screening.findings if self.screening else (), strict=False
        ):
            with tick.changed.blocked():
                tick.value = finding.kind in session.repairs

    def _on_nodata(self) -> None:
        setting = parse_option(self.nodata.value) if self.nodata.value.strip() else None
        self.session.nodata = core.Recipe(DEFAULT_DETECTOR, nodata=setting).nodata
        self.session.touch()

    def _on_outside(self) -> None:
        self.session.outside = self.outside.value
        self.session.region.edited.emit()

    def _draw(self) -> None:
        self.session.draw("region")
        self.say(HOW_TO_DRAW)

    def check(self) -> None:
        """Screen the cube. What is found is repaired in every later run, until it is unticked."""
        scene, how = self.session.scene(), self.session.preparation(fresh=True)

        def done(found: core.Screening) -> None:
            self.forget_results()
            self.screening = found
            for finding in found.findings:
                self._add_finding(scene, finding)
            self.plot.reset(found.cube)
            self.plot.plot(
                **self.plot.points(found.snr, bad_bands=True), pen=pg.mkPen(PALETTE[0], width=2)
            )
            self.session.repairs = (self.session.repairs or REPAIRS) if found.findings else ()
            self.session.checked = bool(found.findings)
            self.session.touch()
            self.say(
                "The ticked repairs are made in every run." if found.findings else NOTHING_FOUND
            )

        everything = how._replace(repairs=REPAIRS)
        self.start(scene.layer, lambda progress: everything.screen(scene.cube, Job(progress)), done)

    def _add_finding(self, scene: Scene, finding: core.Finding) -> None:
        tick, text = CheckBox(text="", value=True, tooltip="Make this repair."), sentence()
        tick.max_width, text.value = 22, str(finding)
        tick.changed.connect(partial(self._on_tick, finding.kind))
        button = self.button(
            "Show", "See where it lies.", partial(self._show, scene, finding), small=True
        )
        self.ticks.append(tick)
        self.show_buttons.append(button)
        self.findings.append(row(tick, text, button))

    def _on_tick(self, kind: str, on: bool) -> None:
        others = [name for name in self.session.repairs if name != kind]
        self.session.repairs = check_repairs([*others, *[kind] * on])
        if kind == "no-data" and self.session.nodata in (None, "off"):
            self.session.nodata = None if on else "off"
        self.session.region.edited.emit()

    def _show(self, scene: Scene, finding: core.Finding) -> None:
        if finding.bands is not None:
            band = np.zeros(scene.layer.ndim)
            band[scene.band_axis] = finding.bands.argmax()
            axis = scene.band_axis - scene.layer.ndim
            self.viewer.dims.set_point(axis, scene.layer.data_to_world(band)[axis])
        if finding.pixels is not None:
            mask = finding.pixels.astype(np.uint8)
            show(self.viewer, scene, "damage", "labels", mask, {}, colormap=_HIGHLIGHT, opacity=0.6)

    def _save(self) -> None:
        scene, how = self.session.scene(), self.session.preparation(fresh=True)
        path = ask_path(self, "Save the cube", ["ENVI (*.hdr)", "GeoTIFF (*.tif)"], "prepared")
        if not path:
            return
        OutputSet(*image_files(path), inputs=open_files())

        def work(progress: Progress) -> None:
            job = Job(progress)
            cube = how.apply(scene.cube, (), job.part(0, 0.4))[0].cube
            io.write_cube(path, cube, progress=job.part(0.4, 1).report)

        self.start(scene.layer, work, lambda _: self.say(f"Saved {Path(path).name}."))
