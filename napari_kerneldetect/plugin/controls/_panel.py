"""What every panel has: its place in the window, a status line and a runner."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

from magicgui.widgets import Container
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QSizePolicy

from ...core import Cancelled
from ...core.internal import Progress
from ...io.internal import OutputSet
from ..layers import PreviewLayer, open_files, unwrapped
from ..state import Session
from ._parts import align_captions, ask_path, button, form, later, sentence
from ._recovery import Recovery
from ._runner import Runner

_WIDTH = 350
_MARK = "kerneldetect_panel"


class _Docking(QObject):
    """Tells a panel when it has been put in a dock or taken out."""

    def __init__(self, panel: "Panel") -> None:
        super().__init__(panel.native)
        self._panel = panel
        panel.native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:  # noqa: N802
        if event.type() == QEvent.Type.ParentChange and hasattr(self, "_panel"):
            self._panel.on_docking(watched.parent() is not None)
        return False


class Panel(Container):
    """A scrolling body above a fixed foot, which holds the actions, the progress and the status."""

    area: ClassVar[Any] = Qt.DockWidgetArea.RightDockWidgetArea

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        self.viewer = unwrapped(napari_viewer)
        self.session = Session.of(self.viewer)
        self.status = sentence()
        self.runner = Runner(self._on_failure, self.refresh)
        self.recovery = Recovery.of(self.session)
        self.closed = False
        self._input: Any = None
        self._placing = later(self, 0, self._take_place)
        self._fitting = later(self, 150, self._fit_view)
        self._docking = _Docking(self)
        self.viewer.layers.events.removed.connect(self._on_removed)
        self.session.cube.changed.connect(self.forget_results)

    def lay_out(self, body: list[Any], foot: list[Any], growing: Any = None) -> None:
        """Arrange magicgui or Qt widgets; a body too tall for the screen scrolls."""
        self._body = Container(labels=False)
        self._body.margins = (0, 0, 2, 0)
        self._body.native.layout().setSpacing(5)
        self._parts = body
        for part in body:
            self._body.native.layout().addWidget(getattr(part, "native", part), part is growing)
        self._body.native.layout().addStretch(growing is None)
        scroll = QScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setWidget(self._body.native)
        self.append(form(self.status, self.runner, *foot))
        self.native.layout().insertWidget(0, scroll, 1)
        self.margins, self.min_width = (6, 4, 6, 4), _WIDTH
        self.say("")

    def refresh(self) -> None:
        """Bring the controls up to date."""

    def forget_results(self) -> None:
        """Clear what was shown of inputs that are no longer chosen."""
        self.say("")

    def say(self, text: str) -> None:
        """Show a message above the buttons."""
        self.status.value, self.status.visible = text, bool(text)

    def attempt(self, action: Callable[[], object]) -> None:
        """Call `action`, and show an error that the user can mend instead of raising it."""
        try:
            action()
        except (ValueError, OSError, MemoryError) as error:
            self._on_failure(error)

    def button(self, text: str, tooltip: str, action: Callable[[], object], **options: bool) -> Any:
        """Return a button that attempts `action`."""
        return button(text, tooltip, lambda: self.attempt(action), **options)

    def save(
        self, caption: str, kinds: Sequence[str], name: str, write: Callable[[str], object]
    ) -> None:
        """Ask where to save, and write there unless that would replace an open file."""
        if path := ask_path(self, caption, kinds, name):
            OutputSet(path, inputs=open_files())
            write(path)
            self.say(f"Saved {Path(path).name}.")

    def start(
        self,
        layer: Any,
        work: Callable[[Progress], Any],
        done: Callable[[Any], None],
        *,
        quiet: bool = False,
        preview: PreviewLayer | None = None,
    ) -> None:
        """Start a run, which is dropped if `layer` is deleted or the panel closed."""
        self._input = layer
        self.say("")
        self.runner.start(work, done, quiet=quiet, preview=preview)

    def _on_removed(self, event: Any) -> None:
        if event.value is self._input:
            self._input = None
            self.runner.cancel()

    def _on_failure(self, error: Exception) -> None:
        if isinstance(error, Cancelled):
            self.say("Cancelled.")
        elif isinstance(error, MemoryError):
            self.say("There is not enough memory; use a smaller region or fewer landmarks.")
        else:
            self.say(getattr(error, "strerror", None) or str(error))
            if not isinstance(error, ValueError | OSError):
                raise error

    def on_docking(self, docked: bool) -> None:
        """Stop work when the dock closes; napari keeps the panel alive after that."""
        self.closed = not docked
        if docked:
            self._placing.start()
        else:
            self.runner.cancel()

    def fit_view(self) -> None:
        """Show the whole image, once the window has been laid out."""
        self._fitting.start()

    def _fit_view(self) -> None:
        if not self.closed and self.viewer.layers:
            self.viewer.fit_to_view()

    def _take_place(self) -> None:
        """Share one tabbed dock with our other panels, as two do not fit a small screen."""
        # Only now, as some releases of napari set their own policy while docking.
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        for part in self._parts:
            align_captions(getattr(part, "native", part))
        dock = self.native.parent()
        window = dock.parent() if isinstance(dock, QDockWidget) else None
        if not isinstance(window, QMainWindow) or dock.isFloating():
            return
        if self.area == Qt.DockWidgetArea.BottomDockWidgetArea:
            # Under the canvas only, so that the layer list keeps its height.
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.addDockWidget(self.area, dock)
            window.resizeDocks([dock], [240], Qt.Orientation.Vertical)
            return
        place = window.dockWidgetArea(dock)
        ours = [d for d in window.findChildren(QDockWidget) if d.property(_MARK) and d.isVisible()]
        if beside := [d for d in ours if d is not dock and window.dockWidgetArea(d) == place]:
            window.tabifyDockWidget(beside[-1], dock)
            dock.show()
            dock.raise_()
        if not ours:
            # The first panel narrows the canvas, which would crop the image.
            self.fit_view()
        dock.setProperty(_MARK, True)
        # The tabs have no room for the plugin's name.
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])
