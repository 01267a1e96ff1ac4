"""Many cubes: training across the salami's days, and the cost of a run on a folder."""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from napari_kerneldetect import core, io

from . import scenes
from .speed import seconds, tiled
from .tables import show

CUBES, SIDE, BANDS = 200, 256, 100
PEAK = """
import resource, sys
from napari_kerneldetect import cli
cli.main(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def salami_marks(fat: np.ndarray, meat: np.ndarray, seed: int) -> np.ndarray:
    """Return 40 random pixels of each class."""
    random, marks = np.random.default_rng(seed), np.zeros(fat.shape, int)
    for number, mask in enumerate((fat, meat), 1):
        marks.flat[random.choice(np.flatnonzero(mask), 40, replace=False)] = number
    return marks


def salami(folder: Path) -> list[list[object]]:
    """Only two days are public, so a later one is simulated: the same drying, twice as far."""
    days = [scenes.salami(folder, day) for day in (1, 13)]
    later = days[1][0].copy()
    for first, second in zip(days[0][1:], days[1][1:], strict=True):
        later[second] *= later[second].mean(axis=0) / days[0][0][first].mean(axis=0)
    tests, shares = {"day 1": days[0], "day 13": days[1], "dried on": (later, *days[1][1:])}, {}
    for seed in range(5):
        marked = [(cube, salami_marks(fat, meat, seed)) for cube, fat, meat in days]
        for source, pairs in (("day 1", marked[:1]), ("both days", marked)):
            recipe = core.train(pairs)
            for name, (cube, fat, meat) in tests.items():
                labels, free = recipe.run(cube).labels, marked[name != "day 1"][1] == 0
                right = np.append(labels[fat & free] == 1, labels[meat & free] == 2)
                shares.setdefault((source, name), []).append(right.mean())
    return [[*key, np.mean(own), min(own)] for key, own in shares.items()]


def flight(folder: Path, work: Path) -> tuple[list[str], core.Recipe]:
    """Write the cubes, as links to a few different ones, and return a recipe for them."""
    values, target = tiled(folder, 2 * SIDE)[:2]
    place = core.Georeference((2, 0, 500_000, 0, -2, 4_000_000), "EPSG:32633")
    paths = [work / f"line{at}.hdr" for at in range(CUBES)]
    for at, path in enumerate(paths[:8]):
        part = values[32 * at : 32 * at + SIDE, :SIDE, :BANDS]
        io.write_cube(path, core.Cube(part, georeference=place))
    for at, path in enumerate(paths[8:]):
        for end in (".hdr", ".img"):
            path.with_suffix(end).hardlink_to(paths[at % 8].with_suffix(end))
    return [*map(str, paths)], core.find(io.read_cube(paths[0]), target[:SIDE, :SIDE]).portable()


def costs(folder: Path, work: Path) -> list[list[object]]:
    from distributed import Client, LocalCluster

    paths, recipe = flight(folder, work)
    io.write_recipe(work / "recipe.json", recipe)
    alone = seconds(lambda: [len(core.find(io.read_cube(own), recipe).detections) for own in paths])
    together = seconds(lambda: io.run_batch(paths, recipe, work / "all"))
    peaks, clusters = [], []
    for count in (CUBES // 10, CUBES):
        words = ["find", *paths[:count], "--recipe", work / "recipe.json", "-qo", work / f"{count}"]
        done = subprocess.run([sys.executable, "-c", PEAK, *words], capture_output=True, check=True)
        peaks.append(float(done.stdout.split()[-1]))
    for workers in (1, 2):
        options = {"n_workers": workers, "threads_per_worker": 1, "dashboard_address": None}
        with LocalCluster(**options) as cluster, Client(cluster):
            io.run_batch(paths[:4], recipe, work / "warm")
            clusters.append(
                seconds(partial(io.run_batch, paths[: CUBES // 2], recipe, work / f"w{workers}"))
            )
    return [
        [f"time of {CUBES} cubes, over as many single searches", together / alone],
        [f"peak memory of {CUBES} cubes, over that of {CUBES // 10}", peaks[1] / peaks[0]],
        ["two one-thread workers, times as fast as one", clusters[0] / clusters[1]],
    ]


def report(folder: Path) -> None:
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as work:
        warnings.simplefilter("ignore")
        show("Salami", ["trained on", "tested on", "mean accuracy", "lowest"], salami(folder))
        show("A folder of cubes", ["measure", "figure"], costs(folder, Path(work)))
