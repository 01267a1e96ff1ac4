"""The stages between a run's settings and its fit: the background, then all the samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..data import (
    SAMPLES,
    Pixels,
    Selection,
    complete,
    describe_bands,
    draw,
    inspected,
    is_mask,
    selected,
    usable_bands,
)
from ..detection import Samples, Settings, check_window
from ..engine import Job, single_threaded_blas
from ..preparation import signs_of_damage
from ..space import Background

# Linear detectors that trim or use windows need many samples, but not every pixel.
_LINEAR_SAMPLES = 20_000
# Those that use every pixel draw a few first, to find the bands that hold data.
_PILOT_SAMPLES = 1000
_MAX_FALSE_ALARMS = 256


@single_threaded_blas()
def learn_background(
    settings: Settings,
    pixels: Pixels,
    given: Selection,
    marked: Sequence[Array],
    job: Job,
    at_least: int = 0,
) -> Background:
    """Find undeclared no-data and sample the background, with `at_least` so many pixels."""
    if settings.window is not None:
        check_window(settings.window, pixels.cube.shape)
    many = _LINEAR_SAMPLES if settings.trimmed or settings.window else _PILOT_SAMPLES
    count = max(settings.samples or (SAMPLES if settings.drawn else many), at_least)
    # The same draw serves the search for no-data and the scene's own background.
    pixels, notes = inspected(
        pixels, job.part(0, 0.7), marked, max(count, _PILOT_SAMPLES), settings.seed
    )
    given, job = given if settings.drawn else None, job.part(0.7, 1)
    found = Background.of(pixels, given, count, settings.seed, job, thin=bool(settings.samples))
    return replace(found, notes=(*notes, *signs_of_damage(pixels), *found.notes))


def gather_samples(
    settings: Settings, background: Background, target: Selection, false_alarms: Selection, job: Job
) -> tuple[Array, Samples, list[str]]:
    """Return the bands in use, all samples on them, and notes."""
    pixels, cube, notes = background.pixels, background.pixels.cube, list(background.notes)
    bands = usable_bands(cube, background.spectra, "background" if background.drawn else "cube")
    targets = np.empty((0, cube.shape[2]))
    if target is not None:
        targets = selected(pixels, target, "target", notes, job)
        covered = usable_bands(cube, targets, "target")
        # Only a spectrum from outside may lack bands; a drawn pixel with gaps is no-data.
        bands = bands if is_mask(target, cube) else bands & covered
    if not bands.any():
        raise ValueError("The target and the background share no band; check their wavelengths.")
    if (left_out := cube.good_bands & ~bands).any() and not any("not cover" in n for n in notes):
        notes.append(f"Bands {describe_bands(left_out)} hold no data: left out.")
    targets = targets[:, bands] if target is None else complete(targets, bands, "target")
    rejected = targets[:0]
    if false_alarms is not None:
        rejected = complete(
            selected(pixels, false_alarms, "false alarm", notes, job), bands, "false alarm"
        )
        rejected = rejected[draw(len(rejected), _MAX_FALSE_ALARMS, settings.seed)]
    spectra = background.samples(bands, settings.trim, settings.trim_targets, targets)
    peak = background.peak(bands, job) if settings.scaling == "max" else 1.0
    return bands, Samples(spectra, targets, rejected, peak), notes
