"""Choosing the picture of the scene that results lie over."""

import re

import numpy as np
from magicgui.widgets import LineEdit

from ...core.internal import Array, Progress, leading_components
from ...io.internal import band_limits, colour_bands, nearest_bands, stretch
from ..layers import composite, show_view
from ._panel import Panel
from ._parts import combo, row

_VIEWS = (
    "true colour",
    "colour infrared",
    "three wavelengths",
    "principal components",
    "MNF components",
    "one band",
)
_INFRARED = (850, 650, 550)


class ViewChoice:
    """True colour, colour infrared, any three bands, or the leading components."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self.box = combo({name: name for name in _VIEWS}, tooltip="How the scene is shown.")
        self.bands = LineEdit(
            tooltip="Red, green and blue, in nanometres, or else as band numbers."
        )
        self.bands.native.setPlaceholderText("2200, 850, 650")
        self.bands.visible = False
        self.row = row(self.box, self.bands, label="View")
        self.box.native.activated.connect(lambda _: panel.attempt(self.apply))
        self.bands.native.returnPressed.connect(lambda: panel.attempt(self.apply))

    def reset(self) -> None:
        """Name the view that a newly chosen cube opens with."""
        session = self._panel.session
        coloured = session.cube.value is not None and colour_bands(session.scene().cube)
        self.box.value, self.bands.visible = _VIEWS[0 if coloured else -1], False

    def apply(self) -> None:
        """Show the chosen view."""
        panel, view = self._panel, _VIEWS.index(self.box.value)
        scene, how, self.bands.visible = (
            panel.session.scene(),
            panel.session.preparation(),
            view == 2,
        )
        cube, bands = scene.cube, None
        if view < 2 and (colour_bands(cube) is None if view == 0 else cube.wavelengths is None):
            raise ValueError("This cube's bands give no such view; choose three, or components.")
        if view == 2:
            if len(wanted := re.findall(r"\d+\.?\d*", self.bands.value)) != 3:
                raise ValueError("Type three wavelengths, or band numbers, and press Enter.")
            bands = nearest_bands(cube, [*map(float, wanted)])
        elif view < 2:
            bands = nearest_bands(cube, _INFRARED) if view else colour_bands(cube)

        def work(progress: Progress) -> Array | None:
            if bands or view == 5:
                return composite(cube, bands) if bands else None
            values = leading_components(cube, how, view == 4, progress)
            return stretch(values, [*map(band_limits, np.moveaxis(values[::3, ::3], 2, 0))])

        panel.start(
            scene.layer, work, lambda colours: show_view(panel.viewer, scene, colours), quiet=True
        )
