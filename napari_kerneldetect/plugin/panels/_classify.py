"""The Classify panel."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Select
from napari.layers import Labels, Points, Shapes

from ... import core, io
from ...core.internal import (
    BETA,
    DEFAULT_METHOD,
    METHODS,
    UNSUPERVISED,
    Array,
    Progress,
    class_table,
    collecting_notes,
    paired_classes,
    run_classifier,
)
from ..controls import ChoiceBox, Counter, CubeInputs, Panel, Sheet, combo, form, row, sentence
from ..layers import (
    Scene,
    face,
    is_overlay,
    is_search_layer,
    labels_on,
    mask_on,
    origin_of,
    result_of,
    show_classes,
    show_features,
    source_of,
    training_map,
)

_CLASSIFIERS = {
    "(suits the method)": None,
    "maximum likelihood": "ml",
    "Markov random field": "mrf",
    "nearest neighbour": "nearest",
}


class ClassifyPanel(Panel):
    """Map a cube into classes, or into a few feature images."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.accuracy: core.Accuracy | None = None
        self.inputs = CubeInputs(self)
        self._training = self.session.training
        tip = (
            "A Labels layer with a number for each class. Or choose none, and pick drawings below."
        )
        self.training = ChoiceBox(self._training, "(drawings below)", tooltip=tip)
        self.paint_button = self.button(
            "Paint", "Make a layer to paint classes on.", self._paint, small=True
        )
        tip = (
            "Ctrl-click one Shapes or Points layer for each class. They are numbered in this order."
        )
        self.drawings = Select(choices=self._drawn_layers, label="Classes", tooltip=tip)
        self.drawings.max_height = 70
        self.method = combo(
            {name: name for name in METHODS},
            value=DEFAULT_METHOD,
            label="Method",
            tooltip="The features.",
        )
        self.summary, self.reason = sentence(), sentence()
        self.classifier = combo(
            _CLASSIFIERS, label="Classifier", tooltip="How features become classes."
        )
        self.components = Counter(
            "automatic", 500, label="Features", tooltip="The most features to keep."
        )
        tip = "How strongly neighbouring pixels pull towards one class."
        self.beta = FloatSpinBox(value=BETA, max=100, step=0.1, label="Smoothing", tooltip=tip)
        self.features = CheckBox(text="features", tooltip="Add the feature images.")
        self.confidence = CheckBox(text="confidence", tooltip="Add the highest class probability.")
        tip = "Optional: a Labels layer to measure against, outside the training pixels."
        self.truth = ChoiceBox(self.session.truth, "(none)", label="Truth", tooltip=tip)
        self.table = Sheet()
        self.table.tooltip = "Each row is a true class: the share found, and what it was taken as."
        self.run_button = self.button("Run", "Classify every pixel.", self.run)
        self.export_button = self.button("Export table", "Save as CSV.", self._export, small=True)
        settings = form(
            *self.inputs.widgets,
            row(self.training, self.paint_button, label="Training"),
            *(
                self.drawings,
                self.method,
                self.summary,
                self.classifier,
                self.components,
                self.beta,
            ),
            row(self.features, self.confidence, label="Also add"),
            self.truth,
        )
        self.lay_out(
            [settings, self.table],
            [self.reason, row(self.run_button, self.export_button)],
            self.table,
        )
        for source in (self.method, self.classifier, self.drawings, self._training, self.session):
            source.changed.connect(self.refresh)
        self.session.truth.changed.connect(self.forget_results)
        self._training.listed.connect(self._list_drawings)
        self.inputs.refresh()
        self.refresh()

    def forget_results(self) -> None:
        """Clear the accuracy."""
        super().forget_results()
        self.accuracy = None
        self.table.fill({})
        self.refresh()

    def _drawn_layers(self, _: object = None) -> list[tuple[str, Any]]:
        return [
            (layer.name, layer)
            for layer in self.viewer.layers
            if isinstance(layer, Shapes | Points) and not is_search_layer(layer)
        ]

    def _list_drawings(self) -> None:
        chosen = self.drawings.value
        with self.drawings.changed.blocked():
            self.drawings.native.clear()
            self.drawings.reset_choices()
            self.drawings.value = [layer for layer in chosen if layer in self.viewer.layers]
        self.refresh()

    def _paint(self) -> None:
        grid = face(self.viewer, self.session.scene())
        # Classes are told apart on the scene, which a detector's results would cover.
        for other in self.viewer.layers:
            if result_of(other) or is_overlay(other) or is_search_layer(other):
                other.visible = False
        layer, layers = self._training.value, self.viewer.layers
        # A file's own map, or a result, is not for painting on.
        if layer is None or source_of(layer) or origin_of(layer):
            empty = grid.lay_out(np.zeros(grid.shape, np.uint8))
            layer = self.viewer.add_labels(empty, name="training", **grid.placement())
            self._training.value, layer.brush_size = layer, max(max(grid.shape) // 50, 1)
        layers.move(layers.index(layer), len(layers))
        layers.selection.active = layer
        layer.visible, layer.mode = True, "paint"

    def _layers(self) -> list[Any]:
        if self._training.value is not None:
            return [self._training.value]
        return [layer for layer in self.viewer.layers if layer in self.drawings.value]

    def refresh(self) -> None:
        """Show the options that apply, and whether Run can start."""
        method, layers, reason = self.method.value, self._layers(), ""
        self.summary.value = METHODS[method]
        self.drawings.visible = self._training.value is None
        self.beta.visible = method.startswith("mrf-") or self.classifier.value == "mrf"
        if self.session.cube.value is None:
            reason = "Open a hyperspectral image, or choose one as the cube."
        elif (
            self._training.value is None
            and len(layers) < 2
            and (layers or method not in UNSUPERVISED)
        ):
            reason = "Press Paint and mark each class, or pick two or more drawings."
        self.reason.value, self.reason.visible = reason, bool(reason)
        self.run_button.enabled = not (reason or self.runner.busy)
        self.export_button.enabled = self.accuracy is not None

    def run(self) -> None:
        """Start a run on the inputs as they are now."""
        scene, layers = self.session.scene(), self._layers()
        how = self.session.preparation(fresh=True)
        settings = {"method": self.method.value, "components": self.components.count}
        settings |= {"classifier": self.classifier.value, "beta": self.beta.value} if layers else {}
        training, truth = training_map(scene, layers) if layers else None, self._truth_map(scene)
        names = ", ".join(f"{at} = {layer.name}" for at, layer in enumerate(layers, 1)) * (
            len(layers) > 1
        )

        def work(progress: Progress) -> tuple[core.Classification | Array, list[str]]:
            with collecting_notes() as notes:
                return run_classifier(scene.cube, training, how, settings, progress), notes

        def done(outcome: tuple[core.Classification | Array, list[str]]) -> None:
            result, notes = outcome
            if not isinstance(result, core.Classification):
                show_features(self.viewer, scene, result, settings)
                self.say(" ".join(notes))
                return
            extras = {"features": self.features.value, "confidence": self.confidence.value}
            show_classes(self.viewer, scene, result, settings, **extras)
            self.forget_results()
            measured = ""
            if truth is not None and len(np.unique(truth[truth > 0])) < 2:
                measured = "No accuracy was measured, as the truth has fewer than two classes."
            elif truth is not None and (pairs := paired_classes(training, truth)) is None:
                measured = (
                    "No accuracy was measured, as the training's classes are not the truth's. "
                    "Mark each class where the truth has just one."
                )
            elif truth is not None:
                assert pairs is not None
                labels = np.select([result.labels == own for own in pairs], [*pairs.values()])
                self.accuracy = found = core.accuracy(labels, truth, exclude=training)
                self.table.fill(class_table(self.accuracy))
                measured = f"Overall accuracy {found.overall:.3f}, kappa {found.kappa:.3f}."
                if moved := [f"{own} as {true}" for own, true in pairs.items() if own != true]:
                    measured += f" Classes were matched to the truth's: {', '.join(moved)}."
                if unmarked := sorted({*np.unique(truth).tolist()} - {0, *pairs.values()}):
                    measured += (
                        f" The truth's classes {unmarked} have no training, and all count as wrong."
                    )
            self.say(" ".join([names and f"Classes: {names}.", measured, *notes]).strip())
            self.refresh()

        self.start(scene.layer, work, done)

    def _truth_map(self, scene: Scene) -> Array | None:
        layer = self.session.truth.value
        if layer is None:
            return None
        read = labels_on if isinstance(layer, Labels) else mask_on
        return read(scene.grid, layer)

    def _export(self) -> None:
        assert self.accuracy is not None
        write = partial(io.write_table, table=class_table(self.accuracy))
        self.save("Save the table", ["CSV (*.csv)"], "accuracy.csv", write)
