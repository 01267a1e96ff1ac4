"""Guards against a crash in napari's canvas, and against a freeze at the first drawing."""

import sys
from contextlib import suppress
from importlib.util import find_spec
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


def avoid_compiling() -> None:
    """Have napari draw shapes and labels without compiling, unless the user has chosen otherwise.

    On a new install it would compile that code at the first drawing, which holds the window for
    up to a minute. For the few shapes of a sample, plain Python is as quick.
    """
    with suppress(ImportError, AttributeError):
        from napari.layers.shapes import _accelerated_triangulate_dispatch as chosen
        from napari.layers.shapes import _accelerated_triangulate_python as plain
        from napari.settings import get_settings
        from napari.utils import colormap_backend, triangulation_backend

        wanted = get_settings().experimental
        if wanted.colormap_backend.name == "fastest_available":
            colormap_backend.set_backend(colormap_backend.ColormapBackend.pure_python)
        if (
            chosen.UNIVERSAL_CACHE_WARMUP
            or wanted.triangulation_backend.name != "fastest_available"
        ):
            return
        # These are compiled whatever the backend, and several modules hold them by name.
        shapes = [
            m for name, m in sys.modules.copy().items() if name.startswith("napari.layers.shapes")
        ]
        for name in chosen.ALWAYS_NUMBA:
            for module in shapes:
                if hasattr(module, name) and not module.__name__.endswith("numba"):
                    setattr(module, name, getattr(plain, f"{name}_py"))
        chosen.UNIVERSAL_CACHE_WARMUP = True
        if not find_spec("bermuda"):
            triangulation_backend.set_backend(
                triangulation_backend.TriangulationBackend.pure_python
            )
