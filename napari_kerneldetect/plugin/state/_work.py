"""The search on one cube: its materials, its settings, what it found, and the verdicts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from psygnal import Signal

from ... import core
from ...core.internal import AUTO, Array, are_pixels, material_names
from ...io.internal import ACCEPTED, REJECTED, Summary, material_colours
from ..layers import Scene, drawn, is_cube, show_objects

_ANOMALY = "#ffe119"
_WORK_KEY = "_kerneldetect_work"


@dataclass(eq=False)
class Material:
    """Something to seek. Its `samples` are a drawing, `Spectra`, or an array from a script."""

    name: str
    colour: str
    samples: Any
    source: str = ""


class Verdict(NamedTuple):
    """What the user said of an object, kept by its flat `pixels`, which start with its peak."""

    word: str
    material: str
    pixels: Array


@dataclass(eq=False)
class Work:
    """It lives in its cube's layer, so each cube has its own, with or without a panel."""

    changed = Signal()

    layer: Any = field(repr=False)
    materials: list[Material] = field(default_factory=list)
    detector: core.Detector | str = AUTO
    sensitivity: float = 1.0
    fill: float | None = None
    by_column: bool = False
    summary: Summary | None = None
    #: The run behind the summary. A project does not keep it.
    found: core.Found | None = None
    judged: list[Verdict] = field(default_factory=list)
    #: What a project says of a cube that could not be opened, for which `layer` stands in.
    missing: dict[str, Any] | None = None
    #: Keeps the panels' shared state alive, for as long as the cube is open.
    session: object = None

    def __deepcopy__(self, memo: object) -> "Work":
        return self

    @classmethod
    def of(cls, layer: Any) -> "Work":
        """Return a cube's work, starting it if need be. A duplicate layer starts afresh."""
        if not isinstance(work := layer.metadata.get(_WORK_KEY), cls) or work.layer is not layer:
            work = layer.metadata[_WORK_KEY] = cls(layer)
        return work

    @classmethod
    def all_in(cls, viewer: Any) -> list["Work"]:
        """Return the work of each cube."""
        return [cls.of(layer) for layer in viewer.layers if is_cube(layer)]

    def move_to(self, layer: Any) -> None:
        """Become the work of another layer of the same image."""
        self.layer, self.missing, layer.metadata[_WORK_KEY] = layer, None, self

    def add(self, named: Iterable[tuple[str, Any]], source: str = "") -> None:
        """Add materials, each with a name and a colour that no other has."""
        pairs, taken = list(named), {material.name for material in self.materials}
        used = {material.colour for material in self.materials}
        free = (c for c in material_colours(len(used) + len(pairs) + 1) if c not in used)
        for name, samples in pairs:
            numbered = (f"{name} {at}" if at > 1 else name for at in count(1))
            taken.add(own := next(each for each in numbered if each not in taken))
            self.materials.append(Material(own, next(free, "#ffffff"), samples, source))
        self.changed.emit()

    def add_library(self, library: core.Spectra, source: str) -> None:
        """Add a material for each name in some spectra."""
        rows: dict[str, list[int]] = {}
        for at, name in enumerate(
            material_names(library) if are_pixels(library) else library.names
        ):
            rows.setdefault(name, []).append(at)
        self.add([(name, library.select(own)) for name, own in rows.items()], source)

    def restyle(self, material: Material, name: str, colour: str) -> None:
        """Change a material's name and colour, in the results too."""
        if not name or any(other.name == name for other in self.materials if other is not material):
            raise ValueError("Each material needs a name of its own.")
        if self.summary is not None:
            self.summary = self.summary.restyled(material.name, name, colour)
        self.judged = [
            v._replace(material=name) if v.material == material.name else v for v in self.judged
        ]
        material.name, material.colour = name, colour
        self.changed.emit()

    def _mask(self, scene: Scene, word: str, material: str | None = None) -> Array:
        mask = np.zeros(scene.grid.shape, bool)
        for verdict in self.judged:
            if verdict.word == word and material in (None, verdict.material):
                mask.flat[verdict.pixels] = True
        return mask

    def recipe(self, scene: Scene, **options: Any) -> core.Recipe:
        """Return the run, with `options` of `core.Recipe`, or say what is missing.

        Rejected objects become false alarms. Accepted ones join a material that was drawn, but
        never a library's, whose pure spectrum their mixed pixels would dilute.
        """
        if self.missing:
            raise ValueError(f"{self.missing['name']} is missing; press Locate, and show its file.")
        materials = {}
        for material in self.materials:
            samples = material.samples
            if hasattr(samples, "unique_id"):
                samples = drawn(scene, samples, needed=True)
                samples = samples | self._mask(scene, ACCEPTED, material.name)
            materials[material.name] = samples
        if (rejected := self._mask(scene, REJECTED)).any():
            given = options.get("false_alarms")
            if given is not None and np.shape(given) != rejected.shape:
                known = given if isinstance(given, core.Spectra) else core.Spectra(given)
                known = core.match_spectra(known, scene.cube)
                values = np.vstack(
                    [known.values, core.extract_spectra(scene.cube, rejected).values]
                )
                options["false_alarms"] = replace(known, values=values, names=())
            else:
                options["false_alarms"] = rejected if given is None else rejected | given
        detector = core.Recipe(self.detector).detector
        detector = replace(detector, by_column=True) if self.by_column else detector
        options = {"fill": self.fill, "sensitivity": self.sensitivity} | options
        return core.Recipe(detector, materials=materials or None, **options)

    def summarise(self, found: core.Found) -> Summary:
        """Return a run's summary in the materials' colours. It may take a pass over the cube."""
        colours = {material.name: material.colour for material in self.materials}
        return Summary.of(found, [colours.get(name, _ANOMALY) for name in found.names])

    def verdicts(self) -> list[str]:
        """Return what the user has said of each object, in this run or an earlier one."""
        words = [""] * len(self.summary.objects) if self.summary else []
        for verdict in self.judged:
            if (at := self._object_of(verdict)) is not None:
                words[at] = verdict.word
        return words

    def _object_of(self, verdict: Verdict) -> int | None:
        if self.summary is None:
            return None
        numbers = self.summary.objects.labels.ravel()[verdict.pixels]
        if not numbers.any():
            return None
        at = int(numbers[0] or np.bincount(numbers[numbers > 0]).argmax()) - 1
        # A verdict on one name says nothing of another.
        return at if self.summary.objects.table["material"][at] == verdict.material else None

    def judge(self, at: int, word: str) -> None:
        """Accept or reject an object, or with "" withdraw the verdict."""
        assert self.summary is not None
        objects = self.summary.objects
        self.judged = [verdict for verdict in self.judged if self._object_of(verdict) != at]
        peak = objects.table["row"][at] * objects.labels.shape[1] + objects.table["col"][at]
        pixels = np.r_[peak, np.flatnonzero(objects.labels == at + 1)]
        self.judged += [Verdict(word, objects.table["material"][at], pixels)] * bool(word)
        self.changed.emit()

    def show(self, viewer: Any, scene: Scene, selected: int | None = None) -> Any:
        """Bring the layers up to date, and return the Labels layer."""
        assert self.summary is not None
        layer = show_objects(viewer, scene, self.summary, self.verdicts(), selected)
        layer.metadata["kerneldetect_found"] = self.found
        return layer
