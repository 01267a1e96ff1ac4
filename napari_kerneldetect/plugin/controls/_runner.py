"""Running work off the GUI thread, with a progress bar and Cancel."""

import threading
import time
from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton
from qtpy.QtCore import QTimer

from ...core import Cancelled
from ...core.types import Progress
from ..layers import PreviewLayer

_POLL_MILLISECONDS = 10
# Each change to the bar repaints the window, which without a graphics card slows the run.
_REPAINT_SECONDS = 0.25
_QUIET_SECONDS = 0.5
_STEPS = 1000


class _Task(threading.Thread):
    """A run's thread. It never touches Qt, so it can safely outlive the dock or the window."""

    def __init__(self, compute: Callable[[Progress], Any]) -> None:
        super().__init__(name="kerneldetect-run")
        self._work = compute
        self.share, self.cancelled = 0.0, False
        self.result: Any = None
        self.error: Exception | None = None

    def _report(self, share: float) -> None:
        if self.cancelled or not threading.main_thread().is_alive():
            raise Cancelled
        self.share = share

    def run(self) -> None:
        try:
            self.result = self._work(self._report)
        except Exception as error:
            self.error = error


class Runner(Container):
    """One run at a time. `failed` is called with any error, `switched` at each start and end."""

    def __init__(self, failed: Callable[[Exception], None], switched: Callable[[], None]) -> None:
        self.bar = ProgressBar(max=_STEPS)
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop. Nothing is changed.")
        super().__init__(widgets=[self.bar, self.cancel_button], layout="horizontal", labels=False)
        self.margins, self.visible = (0, 0, 0, 0), False
        self._failed, self._switched = failed, switched
        self._done: Callable[[Any], None] = lambda _: None
        self._tasks: list[_Task] = []
        self._preview: PreviewLayer | None = None
        self._next_repaint = 0.0
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.cancel_button.clicked.connect(self.cancel)
        tasks = self._tasks
        self.native.destroyed.connect(lambda: _abandon(tasks))

    @property
    def busy(self) -> bool:
        """Whether a run is under way."""
        return bool(self._tasks)

    def start(
        self,
        compute: Callable[[Progress], Any],
        done: Callable[[Any], None],
        *,
        quiet: bool = False,
        preview: PreviewLayer | None = None,
    ) -> None:
        """Call ``compute(progress)`` on a thread, then `done` with its result on the GUI's.

        A `quiet` run shows its bar only if it lasts. A `preview` is shown until the run ends.
        """
        _abandon(self._tasks)
        self._replace_preview(preview)
        self._done = done
        self._tasks.append(_Task(compute))
        self._tasks[0].start()
        self.bar.value, self.visible = 0, not quiet
        self._next_repaint = time.monotonic() + (_QUIET_SECONDS if quiet else _REPAINT_SECONDS)
        self._timer.start(_POLL_MILLISECONDS)
        self._switched()

    def cancel(self) -> None:
        """Drop the run, if there is one. Its thread ends at its next report."""
        if self.busy:
            self._finish()
            self._failed(Cancelled())

    def _replace_preview(self, preview: PreviewLayer | None) -> None:
        old, self._preview = self._preview, preview
        if old is not None:
            old.close()

    def _finish(self) -> None:
        _abandon(self._tasks)
        self._replace_preview(None)
        self._timer.stop()
        self.visible = False
        self._switched()

    def _poll(self) -> None:
        task = self._tasks[0]
        if task.is_alive():
            if self._preview is not None:
                self._preview.update()
            if time.monotonic() >= self._next_repaint:
                self.bar.value, self.visible = int(min(task.share, 1) * _STEPS), True
                self._next_repaint = time.monotonic() + _REPAINT_SECONDS
            return
        self._finish()
        try:
            if task.error is not None:
                raise task.error
            self._done(task.result)
        except Exception as error:
            self._failed(error)


def _abandon(tasks: list[_Task]) -> None:
    while tasks:
        tasks.pop().cancelled = True
