"""What a command consists of, and the flags that several take."""

import argparse
from argparse import Namespace
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..core import DETECTORS, PRESETS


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
    lines = (f"  {name:10}{text}".rstrip() for name, text in summaries.items())
    return "\n".join([f"{title}:", *lines, "", ""])


DETECTOR_LIST = listing("detectors", {name: info.summary for name, info in DETECTORS.items()})
DETECTOR_LIST += listing("the papers' presets", dict.fromkeys(PRESETS, ""))


def add_truth_flags(
    flags: argparse.ArgumentParser, *, required: bool = False, halo: bool = True
) -> None:
    """Add the truth map."""
    add = flags.add_argument_group("truth").add_argument
    add("--truth", metavar="MAP", required=required, help="0 where there is nothing")
    add("--truth-name", metavar="NAME", help="which map, in a file of several")
    if halo:
        add("--halo", type=int, default=0, metavar="PIXELS", help="how far off the truth may be")


def add_reading_flags(flags: argparse.ArgumentParser) -> None:
    """Add the choices that an ambiguous file needs."""
    add = flags.add_argument_group("ambiguous files").add_argument
    add("--variable", metavar="NAME", help="which array is the cube; default: the largest")
    add("--band-axis", type=int, choices=(0, 1, 2), help="which stored axis holds the bands")


def add_computing_flags(flags: argparse.ArgumentParser) -> None:
    """Add threads, the cluster and silence."""
    add = flags.add_argument_group("computing").add_argument
    add("--threads", type=int, metavar="N", help="default: one per core")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers see the same files")
    add("-q", "--quiet", action="store_true", help="print only errors, notes and tables")
