"""What a command consists of, and the flags that several take."""

import argparse
from argparse import Namespace
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..core import DETECTORS, PRESETS

_SAMPLES = "a mask image, or a file of spectra"


class Command(NamedTuple):
    """A subcommand. `run` returns the exit code, and `more` is added to the help."""

    name: str
    summary: str
    example: str
    add_flags: Callable[[argparse.ArgumentParser], None]
    run: Callable[[Namespace], int]
    more: str = ""


def listing(title: str, summaries: Mapping[str, str]) -> str:
    """Return named lines for a command's help."""
    lines = (f"  {name:9}{text}".rstrip() for name, text in summaries.items())
    return "\n".join([f"{title}:", *lines, "", ""])


DETECTOR_LIST = listing("detectors", {name: info.summary for name, info in DETECTORS.items()})
DETECTOR_LIST += listing("the papers' presets", dict.fromkeys(PRESETS, ""))


def add_run_flags(flags: argparse.ArgumentParser) -> None:
    add = flags.add_argument_group("samples and settings").add_argument
    add("--recipe", metavar="JSON", help="a saved run; other flags override it")
    add("--target", metavar="FILE", help=_SAMPLES)
    add("--target-name", metavar="NAME", help="which spectrum or map, in a file of several")
    add("--background", metavar="FILE", help=f"{_SAMPLES}; default: the scene")
    add("--false-alarms", metavar="FILE", help=f"{_SAMPLES}, to be suppressed")
    add("--window", nargs=2, type=int, metavar=("INNER", "OUTER"), help="a local background")
    add("--fill", type=float, metavar="SHARE", help="of a pixel that the target covers, as 0.15")
    add("--max-area", type=int, metavar="PIXELS", help="remove larger regions from the scores")
    add("--exclude-bands", metavar="BANDS", help="such as '1-4, 1340-1450 nm', 'water' or 'hydice'")
    add_reading_flags(flags)
    add_computing_flags(flags)


def add_truth_flags(
    flags: argparse.ArgumentParser, *, required: bool = False, halo: bool = True
) -> None:
    add = flags.add_argument_group("truth").add_argument
    add("--truth", metavar="MAP", required=required, help="0 where there is nothing")
    add("--truth-name", metavar="NAME", help="which map, in a file of several")
    if halo:
        add("--halo", type=int, default=0, metavar="PIXELS", help="how far off the truth may be")


def add_reading_flags(flags: argparse.ArgumentParser) -> None:
    add = flags.add_argument_group("ambiguous files").add_argument
    add("--variable", metavar="NAME", help="which array is the cube; default: the largest")
    add("--band-axis", type=int, choices=(0, 1, 2), help="which stored axis holds the bands")


def add_computing_flags(flags: argparse.ArgumentParser) -> None:
    add = flags.add_argument_group("computing").add_argument
    add("--threads", type=int, metavar="N", help="default: one per core")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers see the same files")
    add("-q", "--quiet", action="store_true", help="print only errors, notes and tables")
