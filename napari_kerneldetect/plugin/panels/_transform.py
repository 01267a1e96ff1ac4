"""The Transform panel: MNF, continuum removal, MTMF and unmixing."""

from functools import partial
from typing import Any

from ... import core, io
from ...core.internal import TRANSFORMS, Progress, collecting_notes, run_transform
from ..controls import Counter, CubeInputs, Panel, SampleInputs, combo, form, row, sentence
from ..layers import show_cube


class TransformPanel(Panel):
    """Make a new cube from the chosen one. It is computed as it is shown."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.endmembers: core.Spectra | None = None
        self.inputs, self.samples, self.summary = CubeInputs(self), SampleInputs(self), sentence()
        self.method = combo(
            {name: name for name in TRANSFORMS}, label="Transform", tooltip="What to make."
        )
        tip = "How many components to keep, or endmembers to extract."
        self.count_box = Counter("automatic", 500, label="Number", tooltip=tip)
        self.run_button = self.button("Run", "Add the result as a cube.", self.run)
        self.export_button = self.button("Save endmembers", "Save those extracted.", self._export)
        settings = form(
            *self.inputs.widgets, self.method, self.summary, *self.samples.widgets, self.count_box
        )
        self.lay_out([settings], [row(self.run_button, self.export_button)])
        self.method.changed.connect(self.refresh)
        self.session.changed.connect(self.refresh)
        self.inputs.refresh()
        self.refresh()

    def refresh(self) -> None:
        """Show what the transform takes."""
        name = self.method.value
        self.summary.value = TRANSFORMS[name]
        self.samples.refresh(target=name not in ("mnf", "continuum"), background=False)
        self.count_box.visible = name != "continuum"
        self.run_button.enabled = self.session.cube.value is not None and not self.runner.busy
        self.export_button.enabled = self.endmembers is not None

    def run(self) -> None:
        """Start on the inputs as they are now. Without a library, endmembers are extracted."""
        scene, name, count = self.session.scene(), self.method.value, self.count_box.count
        given = (
            None if name in ("mnf", "continuum") else self.session.selection("target", fresh=True)
        )
        given = given if name == "mtmf" or isinstance(given, core.Spectra) else None
        how = self.session.preparation(fresh=True)

        def work(progress: Progress) -> tuple[Any, ...]:
            with collecting_notes() as notes:
                return *run_transform(scene.cube, name, given, count, how, progress), notes

        def done(outcome: tuple[Any, ...]) -> None:
            cube, names, self.endmembers, notes = outcome
            show_cube(self.viewer, scene, cube, f"{scene.layer.name} {name}")
            # The slider is shared with the bands, and would otherwise be past the result's last.
            self.viewer.dims.set_point(self.viewer.dims.ndim - 3, 0)
            bands = ", ".join(f"{at} {each}" for at, each in enumerate(names, 1))
            self.say(
                " ".join([*[f"Its bands: {bands}."] * (name not in ("mnf", "continuum")), *notes])
            )
            self.refresh()

        self.start(scene.layer, work, done)

    def _export(self) -> None:
        assert self.endmembers is not None
        write = partial(io.write_spectra, spectra=self.endmembers)
        self.save(
            "Save the endmembers", ["CSV (*.csv)", "ENVI library (*.sli)"], "endmembers", write
        )
