"""Walk through the tutorial in a real viewer, and save the pictures that the docs show.

Run ``xvfb-run -s "-screen 0 1440x900x24" python docs/screenshots.py [FOLDER]``.
"""

import sys
import tempfile
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog

from napari_kerneldetect import io

PLUGIN = "napari-kerneldetect"
folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("images")
viewer = napari.Viewer()
viewer.window.set_geometry(0, 0, 1440, 900)


def panel(name: str):
    bench = viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
    QTest.qWait(100)
    return getattr(bench, name.lower())


def click(owner, button) -> None:
    button.native.click()
    while owner.runner.busy:
        QTest.qWait(20)


def save(name: str, dialog=None) -> None:
    QTest.qWait(600)
    picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
    if dialog is not None:
        picture.paste(Image.fromqpixmap(dialog.grab()), (0, 22))
    picture.save(folder / f"{name}.png", optimize=True)


viewer.open_sample(PLUGIN, "simulated")
find = panel("Find")
save("sample")

click(find, find.run_button)
QTest.qWait(400)
find.bench.review.table.selectRow(4)
viewer.reset_view()
save("find")

viewer.layers.clear()
viewer.open_sample(PLUGIN, "simulated")
detect = panel("Detect")
click(detect, detect.run_button)
viewer.cursor.position = (0, 89, 31)
viewer.reset_view()
save("detect")

detections = panel("Detections")
detections.threshold.amount.value = "0.55"
detections.threshold.amount.native.editingFinished.emit()
QTest.qWait(300)
detections.table.native.selectRow(2)
save("detections")

evaluate = panel("Evaluate")
click(evaluate, evaluate.compare_button)
save("compare")

viewer.canvas.grid.enabled = False
for layer in list(viewer.layers)[2:]:
    viewer.layers.remove(layer)
classify = panel("Classify")
click(classify, classify.paint_button)
training = viewer.layers["training"]
patches = [
    (92, 98, 8, 8),
    (55, 71, 4, 7),
    (26, 2, 8, 8),
    (28, 36, 8, 8),
    (36, 64, 8, 2),
    (56, 28, 6, 8),
]
for number, (row, col, height, width) in enumerate(patches, 1):
    training.data[row : row + height, col : col + width] = number
classify.truth.value = None
click(classify, classify.run_button)
viewer.reset_view()
save("classify")


spare = tempfile.TemporaryDirectory()
sample = io.read_cube(files("napari_kerneldetect_data") / "simulated.npz")
values, random = np.array(sample.data), np.random.default_rng(0)
values[random.random(values.shape) < 5e-5] = 9000
values[:, 40, 30], values[..., -3:] = 0, random.integers(0, 5000, (*values.shape[:2], 3))
values[np.tri(*values.shape[:2], -90, dtype=bool)] = 0
path = Path(spare.name, "damaged.hdr")
io.write_cube(path, replace(sample, data=values))
viewer.layers.clear()
viewer.open(path, plugin=PLUGIN)
prepare = panel("Prepare")
click(prepare, prepare.check_button)
click(prepare, prepare.show_buttons[-1])
viewer.reset_view()
save("prepare", prepare.bench.dialog)

prepare.bench.dialog.hide()
viewer.layers.clear()
(flight := Path(spare.name, "flight")).mkdir()
for number, turns in enumerate((0, 1, 2), 1):
    io.write_cube(flight / f"line{number}.tif", replace(sample, data=np.rot90(sample.data, turns)))
viewer.open_sample(PLUGIN, "simulated")
find = panel("Find")
click(find, find.run_button)
answers = [str(flight), str(flight / "results")]
QFileDialog.getExistingDirectory = lambda *_: answers.pop(0)
click(find.bench.folder, find.buttons["folder"])
find.bench.folder.table.selectRow(0)
for verdict in ("accept", "accept", "reject", "accept"):
    click(find.bench.folder, find.bench.review.buttons[verdict])
save("folder")
viewer.close()
