"""The table of detectors, their options and their defaults."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, fields, replace
from types import MappingProxyType
from typing import Any

from .._types import check_choice, check_integer, check_number
from ..data import SAMPLES
from ..space import (
    KERNELS,
    LANDMARK_METHODS,
    SCALINGS,
    Gaussian,
    InverseMultiquadric,
    Kernel,
    Polynomial,
)
from ._statistics import STATISTICS, Statistic

MAX_LANDMARKS = 5000
DEFAULT_DETECTOR = "ksmf"
DEFAULT_ANOMALY_DETECTOR = "krx"
# The eight that Kwon and Nasrabadi compared in 2007.
PAPER_COMPARISON = ("ksmf", "kasd", "kosp", "kmsd", "smf", "asd", "osp", "msd")
CHOICES = {
    "scaling": SCALINGS,
    "landmark_method": LANDMARK_METHODS,
    "covariance": ("samples", "landmarks"),
    "inverse": ("ridge", "pseudo", "gram"),
    "centring": ("background", "paper"),
}
INTEGERS = {
    "landmarks": (2, MAX_LANDMARKS),
    "samples": (2, 1_000_000),
    "target_rank": (1, 1000),
    "background_rank": (0, MAX_LANDMARKS),
    "contrast": (0, 1001),
    "seed": (0, 2**31 - 1),
}
NUMBERS = {"whitening": (0, 1e6), "ridge": (0, 1e6), "trim": (0, 0.5), "trim_targets": (0, 0.5)}


@dataclass(frozen=True)
class DetectorInfo:
    """One row of `DETECTORS`.

    Attributes
    ----------
    label : str
        The name for people.
    summary : str
        One line on what it is good for.
    defaults : mapping
        The `Detector` options that apply to it, with their defaults.
    """

    label: str
    summary: str
    defaults: Mapping[str, Any]
    _statistic: Statistic

    @property
    def needs_target(self) -> bool:
        """Whether it needs target samples."""
        return self._statistic.target != "none"

    @property
    def uses_background(self) -> bool:
        """Whether a background changes its scores."""
        return self._statistic.metric != "identity"

    @property
    def windowed(self) -> bool:
        """Whether it accepts ``window=``."""
        return self._statistic.windowed

    @property
    def kernel(self) -> bool:
        """Whether it works in a kernel's feature space."""
        return "kernel" in self.defaults


def _row(statistic_name: str, label: str, summary: str, **changes: Any) -> DetectorInfo:
    statistic = STATISTICS[statistic_name]
    defaults: dict[str, Any] = {}
    if statistic.metric != "identity":
        defaults |= {"trim": 0.0, "samples": None, "seed": 0}
        defaults |= {"contrast": 0} if statistic.target == "none" else {"trim_targets": 0.0}
    if statistic.metric == "inverse":
        defaults |= {"inverse": "ridge", "ridge": 0.0}
    if statistic.metric == "subspace":
        defaults |= {"background_rank": 10}
    if statistic.target == "subspace":
        defaults |= {"target_rank": 3}
    if "kernel" in changes:
        defaults |= {"scaling": "median", "whitening": 1e-2, "samples": SAMPLES}
        defaults |= {"landmarks": 256, "landmark_method": "random", "covariance": "samples"}
        if statistic.target != "none":
            defaults |= {"scaling": "bands", "whitening": 2e-5, "trim_targets": 0.01}
            defaults |= {"centring": "background"} if statistic.centred else {}
    return DetectorInfo(label, summary, MappingProxyType(defaults | changes), statistic)


DETECTORS: Mapping[str, DetectorInfo] = MappingProxyType(
    {
        "ksmf": _row(
            "smf", "Kernel SMF", "Finds more of a drawn target. The one to try first.",
            kernel=InverseMultiquadric(1), ridge=1e-2,
        ),
        "kasd": _row(
            "asd", "Kernel ASD", "Finds a target that varies, with few false alarms.",
            kernel=InverseMultiquadric(1), ridge=3e-2, target_rank=6,
        ),
        "kcem": _row(
            "cem", "Kernel CEM", "Kernel SMF without removing the background's mean.",
            kernel=InverseMultiquadric(1), ridge=1e-3,
        ),
        "kosp": _row(
            "osp", "Kernel OSP", "Finds a target after removing the main background types.",
            kernel=InverseMultiquadric(1), background_rank=5,
        ),
        "kmsd": _row(
            "msd", "Kernel MSD", "Finds a varied target among varied backgrounds.",
            kernel=InverseMultiquadric(0.5), background_rank=5, target_rank=4,
        ),
        "krx": _row(
            "rx", "Kernel RX", "Finds anything unusual. Needs no target.",
            kernel=InverseMultiquadric(0.3), ridge=3e-3, whitening=2e-2, trim=0.05, contrast=17,
        ),
        "smf": _row("smf", "SMF", "The matched filter. Its score estimates the target's fill."),
        "asd": _row("asd", "ASD (ACE)", "Matches shape, not brightness. Good for library spectra."),
        "cem": _row("cem", "CEM", "The matched filter without removing the background's mean."),
        "osp": _row("osp", "OSP", "Matches the target after removing the main backgrounds."),
        "msd": _row("msd", "MSD", "Compares a target subspace with a background subspace."),
        "rx": _row("rx", "RX", "The classic anomaly detector. Needs no target."),
        "sam": _row("sam", "SAM", "The cosine of the spectral angle. A simple baseline."),
    }
)  # fmt: skip
ALIASES = {"ace": "asd", "kace": "kasd"}

# A mixture differs from the background by little, and only in its quietest directions.
_SUBPIXEL = {"whitening": 1e-7, "ridge": 1e-4, "kernel": Gaussian(0.7), "landmarks": 512}
_SUBPIXEL |= {"samples": 10_000, "background_rank": 60, "target_rank": 1}
_WINDOWED_ANOMALY = {"kernel": Gaussian(1), "ridge": 1e-2, "whitening": 1e-2}


@dataclass(frozen=True, repr=False)
class Detector:
    """A detector with options. An option left at None takes its default from `DETECTORS`.

    Parameters
    ----------
    name : str
        A key of `DETECTORS`, or ``"ace"`` for ``"asd"``.
    kernel : Kernel
        Applied to the scaled spectra.
    scaling : {"median", "bands", "max", "none"}
        ``"median"`` makes the median squared distance between background spectra 1, so a
        kernel's ``c`` is a multiple of it. ``"bands"`` first gives every band unit variance.
        ``"max"`` divides by the cube's maximum, as the papers do.
    whitening : float
        Before the kernel, scale each principal axis by ``(e + whitening * trace) ** -0.5``.
        Smaller is fuller; 0 turns it off.
    landmarks : int
        Background spectra that span the feature space.
    landmark_method : {"random", "kmeans"}
    covariance : {"samples", "landmarks"}
        Which spectra the mean and covariance in feature space come from.
    samples : int
        Background pixels to draw. Linear detectors use every pixel unless it is given.
    inverse : {"ridge", "pseudo", "gram"}
        The form of the inverse covariance. The last two are the papers'.
    ridge : float
        Added to the covariance's eigenvalues, as a share of its trace. At 0, only a
        singular covariance is regularised.
    trim, trim_targets : float
        The most anomalous share, and the most target-like share, to leave out of an
        automatic background.
    target_rank, background_rank : int
        The largest dimensions of the subspaces.
    centring : {"background", "paper"}
        Measure pixels and targets from the background's mean, or as the papers do.
    contrast : int
        The width in pixels of the neighbourhood whose usual score each score is compared
        with; 0 for none. By default it applies only to an automatic, global background.
    seed : int

    Examples
    --------
    >>> Detector("kasd", kernel=Gaussian(8), target_rank=2)
    Detector('kasd', kernel=Gaussian(c=8.0), target_rank=2)
    """

    name: str
    _: KW_ONLY
    kernel: Kernel | None = None
    scaling: str | None = None
    whitening: float | None = None
    landmarks: int | None = None
    landmark_method: str | None = None
    covariance: str | None = None
    samples: int | None = None
    inverse: str | None = None
    ridge: float | None = None
    trim: float | None = None
    trim_targets: float | None = None
    target_rank: int | None = None
    background_rank: int | None = None
    centring: str | None = None
    contrast: int | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        name = str(self.name).lower()
        values["name"] = check_choice("detector", ALIASES.get(name, name), DETECTORS)
        for option, value in self.options.items():
            self._require(option)
            if option in CHOICES:
                check_choice(option, value, CHOICES[option])
            elif option in INTEGERS:
                values[option] = check_integer(option, value, *INTEGERS[option])
            elif option in NUMBERS:
                values[option] = check_number(option, value, *NUMBERS[option])
            elif not isinstance(value, Kernel):
                raise ValueError(f"kernel must be a Kernel such as Gaussian(2), not {value!r}.")

    def _require(self, option: str) -> None:
        if option not in self.info.defaults:
            known = ", ".join(self.info.defaults) or "none"
            raise ValueError(f"{option} does not apply to {self.name}; its options: {known}.")

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"Detector({self.name!r}{options})"

    @property
    def info(self) -> DetectorInfo:
        """Its row of `DETECTORS`."""
        return DETECTORS[self.name]

    @property
    def options(self) -> dict[str, Any]:
        """The options that are set."""
        values = {item.name: getattr(self, item.name) for item in fields(self)[1:]}
        return {name: value for name, value in values.items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """Return the name and the options that are set, as values that JSON can hold."""
        plain = {"name": self.name, **self.options}
        if self.kernel is not None:
            known = {kind: name for name, kind in KERNELS.items()}.get(type(self.kernel))
            plain["kernel"] = (
                {"name": known, **vars(self.kernel)} if known else {"name": repr(self.kernel)}
            )
        return plain

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Detector":
        """Undo `to_dict`. Only the built-in kernels can be restored."""
        try:
            options = dict(plain)
            if options.get("kernel") is not None:
                kernel = dict(options["kernel"])
                kind = KERNELS[check_choice("kernel", kernel.pop("name", None), KERNELS)]
                options["kernel"] = kind(**kernel)
            return cls(**options)
        except TypeError as error:
            raise ValueError(f"These are not a detector's settings: {error}.") from None


def with_defaults(detector: Detector, *, drawn: bool, windowed: bool, subpixel: bool) -> Detector:
    """Fill in the defaults that suit this kind of run."""
    info = detector.info
    changes: dict[str, Any] = {"contrast": 0} if drawn or windowed else {}
    if info.kernel and info.needs_target and subpixel:
        changes |= _SUBPIXEL
    if info.kernel and not info.needs_target and windowed:
        changes |= _WINDOWED_ANOMALY
    defaults = {name: changes.get(name, value) for name, value in info.defaults.items()}
    return replace(detector, **(defaults | detector.options))


def parse_option(text: str) -> int | float | str:
    """Read an option's value as it was typed, leaving `Detector` to judge it."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.strip()


def _published(name: str, kernel: Kernel, **options: Any) -> Detector:
    plain = {"scaling": "max", "whitening": 0, "trim": 0, "covariance": "landmarks"}
    if DETECTORS[name].needs_target:
        plain |= {"trim_targets": 0, "centring": "paper"}
    return Detector(name, kernel=kernel, landmarks=600, **(plain | options))  # type: ignore[arg-type]


PRESETS: Mapping[str, Detector] = MappingProxyType(
    {
        "paper-krx": _published(
            "krx", Gaussian(40), inverse="gram", landmark_method="kmeans", contrast=0
        ),
        "paper-kasd": _published("kasd", Gaussian(5), inverse="gram"),
        "paper-kasd-2007": _published("kasd", Gaussian(5), inverse="pseudo"),
        "paper-ksmf-gaussian": _published("ksmf", Gaussian(5), inverse="pseudo"),
        "paper-ksmf-multiquadric": _published("ksmf", InverseMultiquadric(1), inverse="pseudo"),
        "paper-ksmf-polynomial": _published("ksmf", Polynomial(5, 1), inverse="pseudo"),
        "paper-kosp": _published("kosp", Gaussian(5), background_rank=15),
        "paper-kmsd": _published("kmsd", Gaussian(5), background_rank=15),
    }
)


def as_detector(detector: Detector | str) -> Detector:
    """Look up a detector's or a preset's name."""
    if isinstance(detector, Detector):
        return detector
    name = str(detector).lower()
    check_choice("detector", name, [*DETECTORS, *ALIASES, *PRESETS])
    return PRESETS[name] if name in PRESETS else Detector(name)
