"""The napari writers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import napari
from napari.layers import Layer

from ..layers import LayerData, Scene, export_samples, export_spectra, save_image, save_labels


@contextmanager
def _loudly() -> Iterator[None]:
    """Keep a refusal from being lost: napari's `save` takes a ValueError for "no writer"."""
    try:
        yield
    except ValueError as error:
        raise OSError(str(error)) from None


write_image = _loudly()(save_image)
write_labels = _loudly()(save_labels)


@_loudly()
def write_spectra(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Write the spectra of a selected cube under a selected Shapes layer."""
    made = {kind: Layer.create(data, look, kind) for data, look, kind in layers}
    return export_spectra(
        path,
        Scene.of(made["image"], dims=getattr(napari.current_viewer(), "dims", None)),
        made["shapes"],
    )


@_loudly()
def write_samples(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Write the selected drawings as vectors."""
    return export_samples(path, [Layer.create(data, look, kind) for data, look, kind in layers])
