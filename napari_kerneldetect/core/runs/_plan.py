"""Everything about a run except its target: settings, bands and background."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array, check_number
from ..data import (
    SAMPLES,
    Cube,
    Moments,
    Selection,
    as_mask,
    complete,
    describe_bands,
    draw,
    is_mask,
    sample,
    selected,
    usable_bands,
)
from ..detection import (
    Detector,
    Samples,
    Scorer,
    as_detector,
    check_window,
    fit_kernel,
    fit_linear,
    mixtures,
    settings_of,
    with_defaults,
)
from ..engine import Job
from ..space import Background

# Linear detectors that trim or use windows need many samples, but not every pixel.
_LINEAR_SAMPLES = 20_000
# Those that use every pixel draw a few first, to find the bands that hold data.
_PILOT_SAMPLES = 1000
_MAX_FALSE_ALARMS = 256


@dataclass(frozen=True)
class Plan:
    """Everything about a run except its target."""

    detector: Detector
    background: Background
    window: tuple[int, int] | None
    fill: float | None
    notes: tuple[str, ...]

    @classmethod
    def make(
        cls,
        cube: Cube,
        detector: Detector | str,
        background: Selection,
        window: tuple[int, int] | None,
        fill: float | None,
        job: Job,
        at_least: int = 0,
    ) -> "Plan":
        """Check the arguments and sample the background, with `at_least` pixels if it has them."""
        detector = as_detector(detector)
        info = detector.info
        if fill is not None:
            fill = check_number("fill", fill, 0, 1, above=True)
        if fill == 1 or not (info.kernel and info.needs_target):
            fill = None
        if not info.uses_background:
            background = None
        if window is not None:
            if not info.windowed:
                raise ValueError(
                    f"{detector.name} has no windowed form; use rx, smf or asd, or a kernel twin."
                )
            if background is not None:
                raise ValueError(
                    "A window is its own background; give window or background, not both."
                )
            if detector.centring == "paper":
                raise ValueError(
                    "The papers' centring has no windowed form; use centring='background'."
                )
            window = check_window(window, cube.shape)
        drawn = background is not None
        detector = with_defaults(
            detector, drawn=drawn, windowed=window is not None, subpixel=fill is not None
        )
        count = detector.samples or (SAMPLES if drawn else _PILOT_SAMPLES)
        if not (drawn or detector.samples) and (detector.trim or detector.trim_targets or window):
            count = _LINEAR_SAMPLES
        count = max(count, at_least)
        notes: list[str] = []
        seed = detector.seed or 0
        if background is None or is_mask(background, cube):
            mask = None if background is None else as_mask(background, cube.shape, "background")
            total = cube.shape[0] * cube.shape[1] if mask is None else int(mask.sum())
            spectra = sample(cube, mask, count, seed, job)
            model = Background(cube, spectra, drawn, total > count, mask)
        else:
            spectra = selected(cube, background, "background", notes, job)
            chosen = draw(len(spectra), detector.samples or len(spectra), seed)
            model = Background(cube, spectra[chosen], drawn, False)
        return cls(detector, model, window, fill, tuple(notes))

    def samples(
        self, target: Selection, false_alarms: Selection, notes: list[str], job: Job
    ) -> tuple[Array, Samples]:
        """Return the bands in use and all samples on them."""
        cube, settings = self.background.cube, settings_of(self.detector)
        scene = "background" if self.background.drawn else "cube"
        bands = usable_bands(cube, self.background.spectra, scene)
        targets = np.empty((0, cube.shape[2]))
        if target is not None:
            targets = selected(cube, target, "target", notes, job)
            covered = usable_bands(cube, targets, "target")
            # Only a spectrum from outside may lack bands; a drawn pixel with gaps is no-data.
            bands = bands if is_mask(target, cube) else bands & covered
        if not bands.any():
            raise ValueError(
                "The target and the background share no band; check their wavelengths."
            )
        if (left_out := cube.good_bands & ~bands).any() and not any("left out" in n for n in notes):
            notes.append(f"Bands {describe_bands(left_out)} hold no data: left out.")
        targets = targets[:, bands] if target is None else complete(targets, bands, "target")
        rejected = targets[:0]
        if false_alarms is not None:
            spectra = selected(cube, false_alarms, "false alarm", notes, job)
            rejected = complete(spectra, bands, "false alarm")
            rejected = rejected[draw(len(rejected), _MAX_FALSE_ALARMS, settings.seed)]
        background = self.background.samples(bands, settings.trim, settings.trim_targets, targets)
        peak = self.background.peak(bands, job) if settings.scaling == "max" else 1.0
        return bands, Samples(background, targets, rejected, peak)

    def mixed(self, samples: Samples) -> Samples:
        """Replace the target by its mixtures with the background, for a sub-pixel run."""
        if self.fill is None:
            return samples
        mixed = mixtures(samples.target, samples.background, self.fill, self.detector.seed or 0)
        return replace(samples, target=mixed, mixed=True)

    def fit_global(self, samples: Samples, job: Job, moments: Moments | None = None) -> Scorer:
        """Fit on the samples, or for a linear detector on `moments` if given."""
        if self.detector.info.kernel:
            return fit_kernel(self.detector, self.mixed(samples), job)
        if moments is None and self.detector.info.uses_background:
            moments = Moments.of(samples.background)
        return fit_linear(self.detector, samples, moments)
