"""`CubeDocument`: the settings, materials, searches and corrections of one cube."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, ClassVar, Literal

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from psygnal import Signal, SignalGroupDescriptor

from ... import core
from ...core.data import are_pixels
from ...core.declaration import values_of
from ...core.errors import InputError
from ...core.options import DetectOptions, FindOptions
from ...core.pipeline import material_names
from ...core.preparation import Preparation
from ...core.review import ObjectList
from ...core.types import Array
from ...io.pictures import material_colours
from ...io.report import Summary
from ...io.schemas import CubeFileSchema
from ..layers import (
    DOCUMENT_KEY,
    Scene,
    clear_objects,
    drawing_mask,
    is_cube,
    show_material_scores,
    show_objects,
)
from ..napari_compat import forget_strokes, is_brush_down
from ._choice import Library, OtherCubes
from ._search_state import SearchState

_ANOMALY_COLOUR = "#ffe119"


@dataclass(eq=False)
class MaterialEntry:
    """A material to find or map. Its `samples` are a drawing, `Spectra`, or a script's array."""

    name: str
    colour: str
    samples: Any
    source: str = ""

    @property
    def drawing(self) -> Layer | None:
        """The layer that marks it, or None."""
        return self.samples if isinstance(self.samples, Layer) else None

    def on(self, scene: Scene) -> Any:
        """Return its samples as `core` takes them."""
        if self.drawing is None:
            return self.samples
        return drawing_mask(scene, self.drawing, needed=True)


@dataclass(eq=False)
class CubeDocument:
    """The settings, materials, searches and corrections of one cube.

    It is stored in the metadata of the cube's layer, so it exists with or without the window.
    Widgets show it and call its methods. `events` has a signal for each field.
    """

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor()
    #: The materials or the objects have changed.
    changed = Signal()
    #: The user has corrected an object.
    corrected = Signal()
    #: A search has ended, whether the window or a script ran it.
    searched = Signal()

    layer: Image | None = field(repr=False)
    #: The region is a drawing, so it is in `chosen` and not here. `outside` inverts the region.
    preparation: Preparation = field(default_factory=Preparation)
    outside: bool = False
    #: The layer's axis that holds the bands, once it has been judged or chosen.
    band_axis: int | None = None
    find_options: FindOptions = field(default_factory=FindOptions)
    detect_options: DetectOptions = field(default_factory=DetectOptions)
    #: The layer or library in each role, such as "background". None until the cube is first chosen.
    chosen: dict[str, Layer | Library | OtherCubes] | None = None
    materials: list[MaterialEntry] = field(default_factory=list)
    #: Whether the drawings on the other open cubes are used too.
    gather: bool = False
    #: One search for each time point, keyed by `Scene.index`.
    searches: dict[tuple[int | None, ...], SearchState] = field(default_factory=dict)
    #: Whether the Labels layer has a number for each object or for each material.
    label: Literal["objects", "materials"] = "objects"
    #: The material whose scores are shown and that a new object gets, and the selected object.
    current: str = ""
    selected: int | None = None
    #: The libraries and references that were opened for it, which are never overwritten.
    files: set[str] = field(default_factory=set)
    #: The project's entry for a cube that could not be opened. `layer` is then a placeholder.
    missing: CubeFileSchema | None = None
    #: Set if it came from a project or a folder. It keeps the viewer's `OpenDocuments` alive.
    restored_by: object = None
    #: Whether it was opened to review a folder, which saves its corrections at once.
    in_folder: bool = False
    #: What is on the screen: the scene, the Labels layer, and the list that it was given.
    scene: Scene | None = field(default=None, repr=False)
    shown: Labels | None = field(default=None, repr=False)
    _listed: Summary | None = field(default=None, repr=False)
    _viewer: ViewerModel | None = field(default=None, repr=False)
    #: Whether `show` is under way.
    showing: bool = False
    #: Whether the layer has the objects' ids, whatever `label` has been set to since.
    _editable: bool = False

    def __deepcopy__(self, memo: object) -> "CubeDocument":
        return self

    @classmethod
    def of(cls, layer: Image) -> "CubeDocument":
        """Return a cube's document, creating it if needed. A duplicated layer gets a new one."""
        document = layer.metadata.get(DOCUMENT_KEY)
        if not isinstance(document, cls) or document.layer is not layer:
            document = layer.metadata[DOCUMENT_KEY] = cls(layer)
        return document

    @classmethod
    def all_in(cls, viewer: ViewerModel) -> list["CubeDocument"]:
        """Return the document of each cube."""
        return [cls.of(layer) for layer in viewer.layers if is_cube(layer)]

    def move_to(self, layer: Image) -> None:
        """Attach this document to another layer of the same image."""
        self.layer, self.missing, layer.metadata[DOCUMENT_KEY] = layer, None, self

    # Settings. Each call changes only the settings that it names.

    def set_preparation(self, **changes: Any) -> None:
        """Change how the cube is prepared."""
        self.preparation = replace(self.preparation, **changes)

    def set_find_options(self, **changes: Any) -> None:
        """Change the options of the next search."""
        self.find_options = replace(self.find_options, **changes)

    def set_detect_options(self, **changes: Any) -> None:
        """Change the options of the next run of a single detector."""
        before, options = self.detect_options, replace(self.detect_options, **changes)
        rescaled = any(
            getattr(options, name) != getattr(before, name) for name in ("window", "fill")
        ) or replace(options.detector, weights=None) != replace(before.detector, weights=None)
        # A recipe's threshold on its own detector's scores means nothing for another's.
        if rescaled and options.threshold.by == "value":
            options = replace(options, threshold=core.Threshold())
        self.detect_options = options

    @property
    def sensitivity(self) -> float:
        """The sensitivity at which the objects are listed."""
        return self.find_options.sensitivity

    def recipe(self, scene: Scene, preparation: Preparation, **samples: Any) -> core.Recipe:
        """Return the recipe of the search. Raise `InputError` if an input is missing."""
        if self.missing:
            raise InputError(f"{self.missing.name} is missing; press Locate, and choose its file.")
        materials = {material.name: material.on(scene) for material in self.materials}
        settings = values_of(preparation) | values_of(self.find_options)
        return core.Recipe(**settings, **samples, materials=materials or None)

    # Materials

    def add(self, named: Iterable[tuple[str, Any]], source: str = "") -> None:
        """Add materials, each with a name and a colour that no other has."""
        pairs = list(named)
        taken = {material.name for material in self.materials}
        used = {material.colour for material in self.materials}
        free_colours = (c for c in material_colours(len(used) + len(pairs) + 1) if c not in used)
        for wanted, samples in pairs:
            numbered = (f"{wanted} {number}" if number > 1 else wanted for number in count(1))
            name = next(candidate for candidate in numbered if candidate not in taken)
            taken.add(name)
            self.materials.append(
                MaterialEntry(name, next(free_colours, "#ffffff"), samples, source)
            )
            self.files.update(getattr(samples, "files", ()))
        self.changed.emit()

    @staticmethod
    def free_colour(wanted: str, taken: Collection[str]) -> str:
        """Return a colour, or another if it is taken."""
        return next(c for c in (wanted, *material_colours(len(taken) + 1)) if c not in taken)

    def add_library(self, library: core.Spectra, source: str) -> None:
        """Add a material for each name in some spectra."""
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(
            material_names(library) if are_pixels(library) else library.names
        ):
            rows.setdefault(name, []).append(row)
        self.add([(name, library.select(entries)) for name, entries in rows.items()], source)

    def restyle(self, material: MaterialEntry, name: str, colour: str) -> None:
        """Change a material's name and colour, in the results too."""
        others = {other.name for other in self.materials}
        others.update(*(search.summary.names for search in self.searches.values()))
        if not name or name in others - {material.name}:
            raise InputError("Each material needs a name of its own.")
        old, verdicts = material.name, self.find_options.verdicts
        for search in self.searches.values():
            search.restyle(old, name, colour)
        self.set_find_options(
            verdicts=[v._replace(material=name) if v.material == old else v for v in verdicts]
        )
        self.current = name if self.current == old else self.current
        material.name, material.colour = name, colour
        if material.drawing is not None and material.drawing.name == old:
            material.drawing.name = name
        if self.search is not None:
            self._announce_correction()
        self.changed.emit()

    # Searches, and their two layers

    def summarise(
        self, found: core.Found, cube: core.Cube, more: Mapping[str, str] | None = None
    ) -> Summary:
        """Summarise a run, which may read the whole cube. `more` colours further materials."""
        colours = {**(more or {}), **{entry.name: entry.colour for entry in self.materials}}
        summary = Summary.of(found, [colours.get(name, _ANOMALY_COLOUR) for name in found.names])
        if found.cube.data is not cube.data:
            return summary
        # A recipe may have corrected the units, and plots show the cube's own.
        stored = (summary.spectra - found.cube.offset) / found.cube.scale
        spectra = stored * cube.scale + cube.offset
        spectra[list(summary.gases)] = summary.spectra[list(summary.gases)]
        return replace(summary, spectra=spectra)

    def take_run(self, scene: Scene, found: core.Found, summary: Summary) -> None:
        """Store a new run on a scene, keeping the ids and corrections of earlier runs."""
        self.read_layer()
        if scene.index in self.searches:
            self.searches[scene.index].take_run(summary, found)
        else:
            self.searches[scene.index] = SearchState.of(summary, found)
        self._listed = None
        self.searched.emit()

    @property
    def search(self) -> SearchState | None:
        """The search of the time point that is on the screen."""
        return None if self.scene is None else self.searches.get(self.scene.index)

    @property
    def listed(self) -> Summary | None:
        """The objects on the screen, including any brush stroke that was just made."""
        self.read_layer()
        return self._listed

    @property
    def with_doubtful(self) -> Summary | None:
        """The list with the doubtful candidates that are worth showing, marked as such."""
        listed, search = self.listed, self.search
        doubtful = search.doubtful_ids(self.sensitivity) if search and listed else []
        return search.listed(self.sensitivity, doubtful) if search and doubtful else listed

    def show(self, viewer: ViewerModel, scene: Scene) -> Labels | None:
        """Bring the two layers up to date, and return the Labels layer if there is one."""
        self.read_layer()
        self.scene, self._viewer, self.showing = scene, viewer, True
        try:
            search = self.search
            if search is None:
                self._listed = self.selected = None
                clear_objects(viewer, scene)
                return None
            self._listed = listed = search.listed(self.sensitivity)
            if self.selected not in listed.objects.table["id"]:
                self.selected = None
            if self.current not in (*listed.names, *(entry.name for entry in self.materials)):
                self.current = listed.names[listed.owners[0] if len(listed.objects) else 0]
            show_material_scores(viewer, scene, listed, *self._current_scores(search))
            layer = show_objects(viewer, scene, listed, self.label, self.selected)
            self._editable = self.label == "objects"
        finally:
            self.showing = False
        if search.found is not None and search.found.recipe.sensitivity != self.sensitivity:
            search.found = search.found.with_sensitivity(self.sensitivity)
        layer.metadata["kerneldetect_found"] = search.found
        if layer is not self.shown:
            self.shown = layer
            # A stroke, a fill, an undo and new data are each announced in another way.
            for name in ("paint", "labels_update", "set_data"):
                getattr(layer.events, name).connect(self._on_layer)
            # napari's own undo knows only the strokes.
            layer.bind_key("Control-Z", lambda _: self.undo(), overwrite=True)
        return layer

    def _current_scores(self, search: SearchState) -> tuple[int, Array | None]:
        summary, found = search.summary, search.found
        if self.current not in summary.names:
            return 0, None
        index = summary.names.index(self.current)
        if index in summary.scores or found is None or index >= len(found.names):
            return index, summary.scores.get(index)
        # A large library's scores are lazy, and reading them would take a pass over the cube.
        return index, found.scores[..., index] if isinstance(found.scores, np.ndarray) else None

    def _on_layer(self, event: Any) -> None:
        dragging = is_brush_down(event.source) and event.type != "paint"
        if event.source is self.shown and not dragging:
            self.read_layer()

    def read_layer(self) -> None:
        """Record as corrections any strokes painted on the objects since they were shown."""
        search, listed, layer = self.search, self._listed, self.shown
        if self.showing or not self._editable or not (search and listed and layer):
            return
        before, painted = listed.objects.labels.ravel(), np.asarray(layer.data).ravel()
        if painted.shape != before.shape or not (pixels := np.flatnonzero(painted != before)).size:
            return
        ids, shown = painted[pixels].clip(0).astype(np.int32), search.shown_ids(self.sensitivity)
        self._register_material(search, self.current)
        search.free_ids(set(np.unique(ids).tolist()) - shown)
        search.objects = search.objects.painted(pixels, ids, before[pixels], self.current)
        self._listed = None
        self._announce_correction()

    # Corrections. Each is one step of the list's history.

    def judge(
        self, numbers: int | Sequence[int], accepted: bool | None, *, redraw: bool = True
    ) -> None:
        """Accept or reject some objects, or with None take their verdicts back.

        A caller that goes on to `show` the list anyway can spare the time to `redraw` it here.
        """
        verdicts = dict.fromkeys(np.atleast_1d(numbers).tolist(), accepted)
        self._apply_correction(self._objects_containing(*verdicts).judged(verdicts), redraw=redraw)

    def comment(self, number: int, text: str) -> None:
        """Write a comment on an object."""
        self._apply_correction(self._objects_containing(number).commented(number, text))

    def set_material(self, number: int, name: str) -> None:
        """Give an object another material, or a new name."""
        if not name:
            raise InputError("Type a name, or choose a material.")
        objects = self._objects_containing(number)
        assert self.search is not None
        self._register_material(self.search, name)
        self._apply_correction(objects.renamed(number, name))

    def merge(self, numbers: Sequence[int]) -> None:
        """Merge several objects into one."""
        merged = self._objects_containing(*numbers).merged(numbers)
        self.selected = numbers[0]
        self._apply_correction(merged)

    def split(self, number: int) -> None:
        """Split an object at its narrowest part, or into its disconnected pieces."""
        self._apply_correction(self._objects_containing(number).split(number))

    def undo(self) -> int | None:
        """Undo the last correction. Return its object's id, 0 for a stroke, or None if none."""
        self.read_layer()
        if self.search is None or not self.search.objects.history:
            return None
        number = self.search.objects.history[-1].number
        self._apply_correction(self.search.objects.undone())
        forget_strokes(self.shown)
        return number

    def _objects_containing(self, *numbers: int) -> ObjectList:
        listed, search = self.listed, self.search
        doubtful = search.doubtful_ids(self.sensitivity) if search else []
        if not (
            listed and search and np.isin(numbers, [*listed.objects.table["id"], *doubtful]).all()
        ):
            raise InputError("Select an object first.")
        return search.objects

    def _register_material(self, search: SearchState, name: str) -> None:
        """Add a material to a search's summary, if it was added after the run."""
        if name not in search.summary.names:
            colours = {entry.name: entry.colour for entry in self.materials}
            taken = [*colours.values(), *search.summary.colours]
            colour = colours.get(name) or self.free_colour(taken[0], taken)
            search.summary = search.summary.with_material(name, colour)

    def _apply_correction(self, objects: ObjectList, *, redraw: bool = True) -> None:
        assert self.search is not None
        self.search.objects = objects
        self.search.learn()
        (self._announce_correction if redraw else self.corrected.emit)()

    def _announce_correction(self) -> None:
        assert self.scene is not None
        self.show(self._viewer, self.scene)
        self.corrected.emit()
        self.changed.emit()
