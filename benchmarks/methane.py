"""Real methane, beside mag1c's filter on the same bands where mag1c and PyTorch are installed."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import tifffile
from sklearn.metrics import average_precision_score

from napari_kerneldetect import core, io

from .speed import race
from .tables import show

_AMOUNTS = (0, 500, 1000, 2000, 4000, 8000, 16000)
#: Each band's file, centre and width: five of AVIRIS-NG, and seven that simulate WorldView-3.
_BANDS = [
    ("WV3_SWIR2", 1570, 40), ("WV3_SWIR3", 1660, 40), ("WV3_SWIR4", 1730, 40),
    ("AVIRIS_2004nm", 2004, 6), ("AVIRIS_2109nm", 2109, 6), ("WV3_SWIR5", 2165, 40),
    ("WV3_SWIR6", 2205, 40), ("WV3_SWIR7", 2260, 50), ("AVIRIS_2310nm", 2310, 6),
    ("WV3_SWIR8", 2330, 70), ("AVIRIS_2350nm", 2350, 6), ("AVIRIS_2360nm", 2360, 6),
]  # fmt: skip


def scene(folder: Path) -> tuple[core.Cube, np.ndarray]:
    """Return a scene's radiance, and the mask of its plume."""
    names, centres, widths = zip(*_BANDS, strict=True)
    values = np.dstack([tifffile.imread(folder / f"bands/TOA_{name}.tif") for name in names])
    values[(values == 0).any(axis=2)] = np.nan
    plume = tifffile.imread(folder / "labelbinary.tif") > 0
    return core.Cube(values, wavelengths=centres, widths=widths), plume


def _mag1c(cube: core.Cube, gas: core.Spectra) -> np.ndarray:
    """Run it with its default options. The scenes are on a map, so all pixels are one group."""
    import torch
    from mag1c.mag1c import acrwl1mf

    valid, amounts = np.isfinite(cube.data).all(axis=2), np.zeros(cube.shape[:2])
    spectra = torch.tensor(cube.data[valid][None], dtype=torch.float64)
    template = torch.tensor(1e5 * core.match_spectra(gas, cube).values[0])
    used = torch.ones(spectra.shape[:2], dtype=torch.bool)
    amounts[valid] = acrwl1mf(spectra, template, 30, False, False, False, 1, 0, used)[0].ravel()
    return amounts


def report(folder: Path) -> None:
    if not (folder := folder / "methane").exists():
        print(f"{folder} is absent; see docs/benchmarks.md.")
        return
    warnings.simplefilter("ignore")
    gas, (cube, plume) = io.read_gas(folder / "ch4.hdr", amounts=_AMOUNTS), scene(folder / "plume")

    def precision(scores: np.ndarray) -> float:
        return average_precision_score(plume.ravel(), np.nan_to_num(scores, nan=-1e30).ravel())

    found, clear = core.find(cube, gas), core.find(scene(folder / "clear")[0], gas)
    right = np.isin(found.detections.table["id"], found.detections.labels[plume])
    rows = [
        ["average precision", precision(found.scores)],
        ["the first object is the plume", str(right[:1].any())],
        ["false objects in both scenes", int((~right).sum()) + len(clear.detections)],
    ]
    if find_spec("mag1c"):
        ours, theirs = race(lambda: core.find(cube, gas), lambda: _mag1c(cube, gas), 2)
        rows += [["mag1c's average precision", precision(_mag1c(cube, gas))]]
        rows += [["speed of find, over mag1c's", theirs / ours]]
    show("Methane", ["measure", "figure"], rows)
