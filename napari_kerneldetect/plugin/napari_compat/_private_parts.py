"""Small things for which napari has no public call. Each does nothing if napari changes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any


def unwrap_proxy(item: Any) -> Any:
    """Return a viewer or layer without the proxy that napari hands to plugins."""
    return getattr(item, "__wrapped__", item)


def main_window(viewer: Any) -> Any:
    """Return a viewer's Qt window, which tells when it closes, or None."""
    return getattr(getattr(viewer, "window", None), "_qt_window", None)


def canvas_widget(viewer: Any) -> Any:
    """Return the Qt widget of a viewer's canvas, or None if it has no window or a closed one."""
    with suppress(AttributeError, RuntimeError):
        return viewer.window._qt_viewer.canvas.native
    return None


@contextmanager
def adding_unselected(viewer: Any) -> Iterator[None]:
    """Add layers without selecting them, which would lay out and paint their controls."""
    layers = vars(unwrap_proxy(viewer).layers)
    before, layers["_activate_on_insert"] = layers.get("_activate_on_insert"), False
    try:
        yield
    finally:
        layers["_activate_on_insert"] = before


def forget_strokes(layer: Any) -> None:
    """Keep napari's undo from painting an earlier result into a layer's new one."""
    with suppress(AttributeError):
        layer._reset_history()


def is_brush_down(layer: Any) -> bool:
    """Whether a stroke on a Labels layer is under way. napari holds back its history until then."""
    return bool(getattr(layer, "_block_history", False))


def after_saving(listener: Callable[[Sequence[Any], Sequence[str]], None]) -> None:
    """Call one listener with the layers and the files of every save.

    napari has no event for saving, so its `save_layers` is wrapped. What it writes is the same.
    """
    try:
        import napari.plugins.io as saving

        original = saving.save_layers
    except (ImportError, AttributeError):
        return
    if getattr(original, "watched", False):
        return

    @wraps(original)
    def save_layers(path: str, layers: list[Any], *more: Any, **options: Any) -> Any:
        written = original(path, layers, *more, **options)
        listener(layers, written)
        return written

    save_layers.watched = True  # type: ignore[attr-defined]
    saving.save_layers = save_layers
