"""The Band maths page: a formula or an index as an image, or a comparison as a mask."""

from typing import Any

import numpy as np
from magicgui.widgets import LineEdit

from ... import core
from ...core.analysis import INDICES
from ...core.data import Pixels, blank_outside
from ...core.engine import Job
from ...core.notes import collecting_notes
from ...core.preparation import prepared_pixels
from ...core.types import Array, Progress
from ...io import write_image
from ...io.pictures import percentile_limits
from ..controls import Section, combo, form, links, wrapping_label
from ..layers import SETTINGS_KEY, show

_HELP = (
    "R860 is the band nearest 860 nm, B3 the third, and [name] a named one. A comparison, such as "
    "NDVI > 0.4, gives a mask."
)


class BandMath(Section):
    """Compute one image from some of the chosen cube's bands."""

    def __init__(self, bench: Any) -> None:
        super().__init__(bench)
        self.layer: Any = None
        self._saved: tuple[Array, core.Cube] | None = None
        indices = {f"{name}: {index.purpose}": name for name, index in INDICES.items()}
        self.index = combo({"none": None, **indices}, label="Index", tooltip="A published index.")
        self.formula, self.hint = LineEdit(label="Formula", tooltip=_HELP), wrapping_label()
        self.formula.native.setPlaceholderText("(R860 - R660) / (R860 + R660)")
        self.run_button = self.primary = self.primary_button("Run", "Add it as a layer.", self.run)
        tip = "Work only inside this mask from now on. Undo that under Prepare."
        self.region_button = self.link("Use as the region", tip, self._use_as_region)
        self.save_button = self.link("Save...", "Save it with its georeference.", self._save)
        self.lay_out(
            form(self.index, self.formula, self.hint), links(self.region_button, self.save_button)
        )
        self.index.changed.connect(self._on_index)
        self.formula.native.returnPressed.connect(lambda: self.attempt(self.run))

    def _on_index(self) -> None:
        self.formula.value = self.index.value or ""
        self.refresh()

    def forget_results(self) -> None:
        """Forget the last cube's layer."""
        self.layer = None

    def refresh(self) -> None:
        """Show the index's definition, and what can be done with the result."""
        index, shown = INDICES.get(self.index.value), self.layer in self.viewer.layers
        self.hint.value = f"{index.formula}\n{index.source}\n{_HELP}" if index else _HELP
        self.run_button.enabled = self.document.layer is not None and not self.runner.busy
        self.region_button.visible = shown and hasattr(self.layer, "selected_label")
        self.save_button.visible = shown

    def run(self) -> None:
        """Start on the formula as it is now."""
        scene, preparation = self.documents.scene(), self.documents.preparation(fresh=True)
        formula = " ".join((self.formula.value or self.formula.native.placeholderText()).split())

        def compute(progress: Progress) -> tuple[Array, list[str]]:
            pixels, notes = prepared_pixels(scene.cube, preparation, [], Job(progress).part(0, 0.5))
            with collecting_notes(notes):
                result = blank_outside(core.band_math(pixels.cube, formula), preparation.region)
            return Pixels(result).loaded(Job(progress).part(0.5, 1))[..., 0], notes

        def done(outcome: tuple[Array, list[str]]) -> None:
            (image, notes), metadata = outcome, {SETTINGS_KEY: {"formula": formula}}
            if set(formula) & set("<>=") and np.isin(np.nan_to_num(image), (0, 1)).all():
                holds, unknown = (image == 1).view(np.uint8), np.isnan(image)
                self.layer = show(self.viewer, scene, formula, "labels", holds, metadata)
                # A Labels layer has no value for no-data, but the saved file has.
                image = np.ma.masked_array(holds, unknown)
                notes.append(f"It holds for {holds.sum()} of {np.sum(~unknown)} pixels with data.")
            else:
                step = max(image.shape) // 500 + 1
                limits = percentile_limits(image[::step, ::step], 1, 99)
                look: dict[str, Any] = {"colormap": "viridis", "contrast_limits": limits}
                self.layer = show(self.viewer, scene, formula, "image", image, metadata, **look)
            self._saved = image, scene.cube
            self.say(" ".join(notes))
            self.refresh()

        self.start(scene.layer, compute, done)

    def _use_as_region(self) -> None:
        self.documents.region.value, self.document.outside = self.layer, False

    def _save(self) -> None:
        assert self._saved is not None
        (image, cube), settings = self._saved, self.layer.metadata[SETTINGS_KEY]
        self.save(
            "Save the image",
            ["GeoTIFF (*.tif)", "ENVI (*.hdr)"],
            "index",
            lambda path: write_image(path, image, like=cube, settings=settings),
        )
