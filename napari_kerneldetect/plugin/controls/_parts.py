"""Small pieces that the dock is built from."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, Label, PushButton, Table
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QApplication,
    QDialog,
    QFileDialog,
    QFrame,
    QLabel,
    QMessageBox,
    QScrollArea,
    QSizePolicy,
    QStyledItemDelegate,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ...core.errors import InputError
from ..document import Choice
from ..layers import pausing
from ..napari_compat import unwrap_proxy

_CAPTION = "kerneldetect_caption"
# Painting more often than this would slow the work, where there is no graphics card.
_PAINT_SECONDS = 0.02
_MAX_STATUS_LINES = 4
# White on this blue can be read in both of napari's themes.
PRIMARY_STYLE = """
QPushButton { background: #2a6fdb; color: white; font-weight: bold }
QPushButton:hover { background: #3d82ee }
QPushButton:disabled { background: rgba(128, 128, 128, 70); color: #888 }
"""
LINK_STYLE = """
QPushButton { background: transparent; text-decoration: underline; padding: 3px }
QPushButton:hover { background: rgba(128, 128, 128, 70) }
"""


def row(*widgets: Any, label: str = "", tooltip: str = "") -> Any:
    """Put widgets side by side."""
    box = Container(
        widgets=widgets, layout="horizontal", labels=False, label=label, tooltip=tooltip
    )
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(4)
    return box


def links(*buttons: Any) -> Any:
    """Put small buttons side by side, from the left."""
    box = row(*buttons)
    box.native.layout().addStretch(1)
    return box


def form(*widgets: Any) -> Any:
    """Put widgets one under another: after their label, or at full width if they have none."""
    box = Container()
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(3)
    box.extend(widget for widget in widgets if widget.label)
    for position, widget in enumerate(widgets):
        if not widget.label:
            box.native.layout().insertWidget(position, widget.native)
        elif (holder := widget.native.parentWidget()) is not box.native:
            holder.layout().itemAt(0).widget().setObjectName(_CAPTION)
    # Qt owns the native widgets, but not the Python objects that carry their signals.
    box.parts = widgets
    return box


def column(*parts: Any) -> Any:
    """Return a Qt widget with magicgui or Qt widgets one under another."""
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(5)
    for part in parts:
        layout.addWidget(getattr(part, "native", part))
    return holder


def align_captions(within: Any) -> None:
    """Give each form's labels one width. magicgui does so before napari has set the font."""
    by_form: dict[Any, list[Any]] = {}
    for caption in within.findChildren(QLabel, _CAPTION):
        by_form.setdefault(caption.parentWidget().parentWidget(), []).append(caption)
    for captions in by_form.values():
        width = max(c.fontMetrics().horizontalAdvance(c.text()) for c in captions)
        for caption in captions:
            caption.setFixedWidth(width + 8)


def button(text: str, tooltip: str, action: Callable[[], object], *, small: bool = False) -> Any:
    """Return a button that calls `action`."""
    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(lambda: action())
    if small:
        widget.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    return widget


class _Combo(ComboBox):
    """A combo box that also signals a change to None, which magicgui's does not."""

    def __init__(self, **options: Any) -> None:
        super().__init__(nullable=False, **options)
        limit_width(self).native.currentIndexChanged.connect(self._on_index)

    def _on_index(self, index: int) -> None:
        if index >= 0 and self.native.itemData(index) is None:
            self.changed.emit(None)


def combo(choices: Mapping[str, Any], **options: Any) -> Any:
    """Return a combo box that shows the keys and gives the values."""
    return _Combo(choices=list(choices.items()), **options)


class Counter(FloatSpinBox):
    """A whole number that may be left out. magicgui's `SpinBox` cannot show a text for that."""

    def __init__(self, nothing: str, high: int, **options: Any) -> None:
        super().__init__(min=0, max=high, step=1, **options)
        self.native.setDecimals(0)
        self.native.setSpecialValueText(nothing)

    @property
    def count(self) -> int | None:
        """The number, or None at 0."""
        return int(self.value) or None


def wrapping_label() -> Any:
    """Return a wrapping label, in which a layer's name can never act as markup."""
    text = Label()
    policy = QSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    text.native.setSizePolicy(policy)
    text.native.setTextFormat(Qt.TextFormat.PlainText)
    text.native.setWordWrap(True)
    text.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    text.min_width = 50
    return text


def debounce_timer(owner: Any, milliseconds: int, action: Callable[[], object]) -> Any:
    """Return a timer whose `start` calls `action` once the calls to it have paused."""
    timer = QTimer(owner.native)
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.timeout.connect(action)
    return timer


def responsive() -> AbstractContextManager[None]:
    """Keep the window painting while several layers are added. Clicks wait until the end."""
    due = time.monotonic() + _PAINT_SECONDS

    def paint() -> None:
        nonlocal due
        if time.monotonic() >= due:
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            due = time.monotonic() + _PAINT_SECONDS

    return pausing(paint)


#: One dialog cannot choose either a file or a folder, so a file stands for its folder.
LIBRARIES = ("All files (*)", "Every spectrum in its folder (*)")
RECIPES = ("Recipe (*.json)",)


def ask_path(owner: Any, caption: str, kinds: Sequence[str], name: str | None = None) -> str | None:
    """Ask for a file to open, or, given a `name` to suggest, for one to save."""
    if name is None:
        path, kind = QFileDialog.getOpenFileName(owner.native, caption, "", ";;".join(kinds))
        return str(Path(path).parent) if path and kind == LIBRARIES[1] else path or None
    path, kind = QFileDialog.getSaveFileName(owner.native, caption, name, ";;".join(kinds))
    if path and not Path(path).suffix:
        path += kind.rpartition("*")[2].rstrip(")")
    return path or None


class ReadOnlyTable(Table):
    """A read-only table whose rows are selected whole."""

    def __init__(self) -> None:
        super().__init__()
        self.read_only = True
        view = self.native
        view.setItemDelegate(QStyledItemDelegate(view))
        view.verticalHeader().hide()
        view.verticalHeader().setDefaultSectionSize(view.fontMetrics().height() + 5)
        view.horizontalHeader().setMinimumSectionSize(20)
        view.setSelectionBehavior(view.SelectionBehavior.SelectRows)
        view.setSelectionMode(view.SelectionMode.SingleSelection)
        view.setMinimumHeight(110)

    def fill(
        self, columns: Mapping[str, Sequence[Any]], formats: Mapping[str, str] | None = None
    ) -> None:
        """Show named columns. Floats get three decimals, or their column's own format."""
        view = self.native
        view.clearSelection()
        view.setColumnCount(len(columns))
        view.setRowCount(max(map(len, columns.values()), default=0))
        view.setHorizontalHeaderLabels(list(columns))
        for col, (name, cells) in enumerate(columns.items()):
            number_format = (formats or {}).get(name, ".3f")
            for row_index, cell in enumerate(cells):
                # Set directly: magicgui's own setter is far too slow for dragging a threshold.
                text = format(cell, number_format) if isinstance(cell, float) else str(cell)
                item = QTableWidgetItem("" if text == "nan" and cell != text else text)
                item.setData(Qt.ItemDataRole.UserRole, cell)
                view.setItem(row_index, col, item)
        view.resizeColumnsToContents()

    def colour_rows(self, colours: Sequence[str]) -> None:
        """Give each row's first cell a colour, with text that can be read on it."""
        for row_index, colour in enumerate(map(QColor, colours)):
            cell = self.native.item(row_index, 0)
            cell.setBackground(colour)
            cell.setForeground(QColor("black" if colour.lightness() > 110 else "white"))


class ChoiceBox(_Combo):
    """Shows a `Choice`. `nothing` is the text for none, and `describe` gives an option's size.

    Its `value` may be set to an option, or to an option's name. The `actions` are further entries,
    by their text. Picking one calls it, and it may choose a new option.
    """

    def __init__(
        self,
        choice: Choice,
        nothing: str,
        describe: Callable[[Any], str] = lambda _: "",
        actions: Mapping[str, Callable[[], object]] | None = None,
        **options: Any,
    ) -> None:
        self._choice, self._nothing, self._describe = choice, nothing, describe
        self._actions = dict(actions or {})
        super().__init__(choices=self._entries, **options)
        self.reset_choices()
        choice.listed.connect(self.reset_choices, on_ref_error="ignore")
        self.changed.connect(self._on_pick)
        self._soon = debounce_timer(self, 30, self.reset_choices)

    def reset_soon(self) -> None:
        """List the options afresh once a series of edits has paused."""
        with suppress(RuntimeError):
            self._soon.start()

    @property
    def value(self) -> Any:
        """The chosen layer or library, or None."""
        return self._choice.value

    @value.setter
    def value(self, value: Any) -> None:
        value, options = unwrap_proxy(value), self._choice.options
        named = [option for option in options if option is value or option.name == value]
        if value is not None and not named:
            names = ", ".join(repr(option.name) for option in options) or "nothing"
            raise InputError(
                f"{getattr(value, 'name', value)!r} is not in the box; it has {names}."
            )
        self._choice.value = named[0] if named else None

    def _entries(self, _: object = None) -> list[tuple[str, Any]]:
        texts = (
            (", ".join(filter(None, [option.name, self._describe(option)])), option)
            for option in self._choice.options
        )
        return [(self._nothing, None), *texts, *((text, text) for text in self._actions)]

    def reset_choices(self, *_: object) -> None:
        """List the options afresh; magicgui's own update loses a renamed layer."""
        entries, box = self._entries(), self.native
        with self.changed.blocked():
            shown = [(box.itemText(index), box.itemData(index)) for index in range(box.count())]
            if shown != entries:
                box.clear()
                for text, option in entries:
                    box.addItem(text, option)
            chosen = (index for index, entry in enumerate(entries) if entry[1] is self.value)
            box.setCurrentIndex(next(chosen, 0))

    def _on_pick(self) -> None:
        picked = self.native.currentData()
        if isinstance(picked, str):
            self.reset_choices()
            self._actions[picked]()
        else:
            self._choice.value = picked


def limit_width(box: Any) -> Any:
    """Keep a long entry from widening the whole section."""
    box.native.setSizeAdjustPolicy(
        box.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    box.native.setMinimumContentsLength(6)
    return box


def scrolling(page: Any, *, filled: bool = False) -> Any:
    """Return a page in an area that scrolls if it must. A `filled` one takes all the height."""
    body, scroll = column(page), QScrollArea()
    body.layout().setContentsMargins(2, 6, 2, 2)
    body.layout().addStretch(int(not filled))
    body.layout().setStretch(0, int(filled))
    scroll.setWidgetResizable(True)
    scroll.setFrameShape(QFrame.Shape.NoFrame)
    scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    scroll.setWidget(body)
    return scroll


def dialog_with(owner: Any, content: Any, title: str, size: tuple[int, int]) -> Any:
    """Return a dialog that leaves the viewer usable while it is open."""
    dialog = QDialog(owner.native)
    dialog.setWindowTitle(title)
    QVBoxLayout(dialog).addWidget(content)
    dialog.resize(*size)
    return dialog


def confirm(owner: Any, title: str, question: str) -> bool:
    """Ask a question with the answers Yes and No."""
    return bool(
        QMessageBox.question(owner.native, title, question) == QMessageBox.StandardButton.Yes
    )


class StatusLine:
    """The message above a page's button. A long one scrolls, so that the page keeps its room."""

    def __init__(self) -> None:
        self._label = wrapping_label()
        self.native = scrolling(self._label)
        self.native.widget().layout().setContentsMargins(0, 0, 0, 0)
        self.native.hide()

    @property
    def value(self) -> str:
        """The message."""
        return str(self._label.value)

    @value.setter
    def value(self, text: str) -> None:
        label, self._label.value = self._label.native, text
        if (foot := self.native.parentWidget()) is not None:
            most = _MAX_STATUS_LINES * label.fontMetrics().height()
            self.native.setFixedHeight(
                min(max(label.heightForWidth(foot.width() - 4), 0) + 2, most)
            )
            self.native.setVisible(bool(text))
