"""How long the viewer takes to answer. It needs a display, or ``xvfb-run``."""

import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .speed import seconds, tiled
from .tables import show

PLUGIN = "napari-kerneldetect"


def until(done: Callable[[], bool]) -> float:
    from qtpy.QtTest import QTest

    start = time.perf_counter()
    while not done():
        QTest.qWait(2)
        if time.perf_counter() - start > 60:
            raise TimeoutError("The viewer did not answer.")
    return time.perf_counter() - start


def searches(folder: Path) -> list[float]:
    """Time a first search, a second, a verdict, a move of the slider, and the longest freeze."""
    import napari
    from qtpy.QtCore import QTimer
    from qtpy.QtTest import QTest

    viewer = napari.Viewer()
    viewer.add_image(np.moveaxis(tiled(folder, 512)[0], 2, 0))
    find = viewer.window.add_plugin_dock_widget(PLUGIN, "Find")[1].find
    aircraft = np.argwhere(tiled(folder, 100)[1])
    find.bench.materials.draw()
    QTest.qWait(1000)
    ticks, timer, times = [time.perf_counter()], QTimer(), []
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(10)
    for corner in aircraft[[10, 30]]:
        viewer.layers["material 1"].add_rectangles(np.array([corner - 1, corner + 1]))
        QTest.qWait(300)
        times.append(seconds(find.run) + until(lambda: not find.runner.busy))
    QTest.qWait(300)
    number = int(find.document.listed.objects.table["id"][0])
    times.append(seconds(lambda: find.document.judge(number, False)))
    QTest.qWait(300)
    find.bench.review.sensitivity.slider.value += 10
    # The slider waits for the hand to rest, which is no part of the work.
    times.append(seconds(find.bench.review.sensitivity.apply))
    QTest.qWait(300)
    timer.stop()
    viewer.close()
    return [*times, float(np.diff(ticks).max())]


def long_list() -> list[list[object]]:
    """Time the Review page on 10,000 objects, each step until the window has been drawn."""
    import napari
    from qtpy.QtTest import QTest

    random = np.random.default_rng(0)
    cube = 1 + 0.02 * random.standard_normal((20, 1000, 1000), np.float32)
    paint = 1 + 0.5 * np.sin(np.arange(20))
    for row, col in np.ndindex(2, 2):
        cube[:, 4 + row :: 10, 4 + col :: 10] *= paint[:, None, None]
    viewer = napari.Viewer()
    viewer.add_image(cube)
    bench = viewer.window.add_plugin_dock_widget(PLUGIN, "Find")[1]
    bench.find.document.add([("paint", paint)])
    bench.find.document.set_find_options(question="rare")
    bench.find.run()
    until(lambda: not bench.find.runner.busy)
    review, rows = bench.review, []
    scroll_bar = review.views.grid.verticalScrollBar()
    steps = {
        "selecting the next": lambda: review.step(1),
        "a verdict": lambda: review.judge("accepted"),
        "scrolling the close-ups": lambda: scroll_bar.setValue(scroll_bar.value() + 3000),
    }
    for name, step in steps.items():
        times = []
        for _ in range(5):
            QTest.qWait(500)
            times.append(seconds(step) + seconds(lambda: QTest.qWait(0)))
        rows.append([f"{name}, among {len(review.views.ids):,} objects", float(np.median(times))])
    viewer.close()
    return rows


def report(folder: Path) -> None:
    import napari
    from qtpy.QtTest import QTest

    first, *later, freeze = np.median([searches(folder) for _ in range(3)], axis=0).tolist()
    steps = ("a second search, with a larger drawing", "a verdict", "a move of the sensitivity")
    rows = [["the first search, to its list", first, 1.0]]
    rows += [[name, own, own / first] for name, own in zip(steps, later, strict=True)]
    rows.append(["the longest time for which the window froze", freeze, ""])
    show("Find and Review", ["action", "seconds", "share of the first search"], rows)

    viewer = napari.Viewer()
    viewer.add_image(np.moveaxis(tiled(folder, 256)[0], 2, 0))
    detect = viewer.window.add_plugin_dock_widget(PLUGIN, "Detect")[1].detect
    detect.documents.draw("target")
    detect.detector.value = "ksmf"
    detect.live.value, live = True, []
    for at in range(9):
        before = viewer.layers["ksmf"].data if at else None
        QTest.qWait(300)
        box = np.array([(20, 20), (24, 25)]) + 20 * at
        drawing = seconds(lambda box=box: viewer.layers["target"].add_rectangles(box))
        live.append(
            drawing
            + until(
                lambda old=before: "ksmf" in viewer.layers and viewer.layers["ksmf"].data is not old
            )
        )

    def stopped() -> bool:
        return not any(each.name == "kerneldetect-run" for each in threading.enumerate())

    detect.detector.value, detect.local.value, stops = "krx", True, []
    for wait in (50, 300, 600):
        detect.run()
        QTest.qWait(wait)
        stops.append(seconds(detect.runner.cancel) + until(stopped))

    detect.live.value, detect.local.value, large = False, False, []
    viewer.layers.clear()
    viewer.add_image(np.moveaxis(tiled(folder, 1156)[0], 2, 0))
    detect.documents.draw("target")
    for name in ("auto", "ksmf"):
        detect.detector.value, detect.live.value, times = name, True, []
        until(lambda: QTest.qWait(100) or not detect.runner.busy)
        for at in range(5):
            QTest.qWait(1000)
            box = np.array([(20, 20), (24, 25)]) + 20 * at
            first = seconds(lambda box=box: viewer.layers["target"].add_rectangles(box))
            first += until(lambda name=name: f"{name} (so far)" in viewer.layers)
            times.append((first, first + until(lambda: not detect.runner.busy)))
        for end, median in zip(("first picture", "whole map"), np.median(times, 0), strict=True):
            large.append([f"the same for `{name}` on 800 MB, to the {end}", float(median)])
    detect.live.value = False

    viewer.layers.clear()
    scores = viewer.add_image(np.random.default_rng(0).normal(size=(2000, 2000)).astype("f4"))
    detections = viewer.window.add_plugin_dock_widget(PLUGIN, "Detections")[1].detections
    detections.scores.value, line = scores, detections.threshold.line
    QTest.qWait(1000)

    def drag(level: float) -> None:
        line.setValue(level)
        line.sigDragged.emit(line)
        QTest.qWait(0)

    steps = [seconds(lambda level=level: drag(level)) for level in np.linspace(2, 4, 30)]
    viewer.close()
    rows = [
        ["a finished shape to the new `ksmf` map, 256 x 256 x 150, median", float(np.median(live))],
        *large,
        *long_list(),
        ["one step of dragging the threshold, 2000 x 2000, median", float(np.median(steps))],
        ["Cancel until the run has stopped, worst", max(stops)],
    ]
    show("Interaction", ["action", "seconds"], rows)
