"""A guard against a crash in napari's canvas."""

from contextlib import suppress
from typing import Any
from weakref import WeakSet, ref

_guarded: WeakSet[Any] = WeakSet()


def guard_canvas(viewer: Any) -> None:
    """Make the canvas's OpenGL context current whenever a layer is removed.

    napari 0.9 flushes its OpenGL commands then, into whichever context is current. Once a dock
    has been painted that is Qt's own, and the next drawing can crash the process.
    """
    if viewer in _guarded:
        return
    _guarded.add(viewer)
    weak = ref(viewer)

    def make_current(_: object) -> None:
        # The canvas has no public handle, and a viewer may have no window, or a closed one.
        with suppress(AttributeError, RuntimeError):
            weak().window._qt_viewer.canvas.native.makeCurrent()  # type: ignore[union-attr]  # noqa: SLF001

    viewer.layers.events.removing.connect(make_current, position="last")
