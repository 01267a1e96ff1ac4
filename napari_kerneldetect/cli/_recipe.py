"""From the command's flags to a `Recipe`."""

import sys
from argparse import Namespace
from dataclasses import fields, replace
from typing import Any

from .. import core, io
from ..core.internal import (
    DEFAULT_ANOMALY_DETECTOR,
    DEFAULT_DETECTOR,
    KERNELS,
    RULES,
    SAMPLE_ROLES,
    as_detector,
    parse_option,
)
from ..io.internal import read_samples


def recipe_from(flags: Namespace) -> tuple[core.Recipe, list[str]]:
    """Return the saved recipe, if any, with the flags applied, and the files that were read."""
    given = {name: value for name, value in vars(flags).items() if value is not None}
    files = [given[name] for name in ("recipe", "truth") if name in given]
    recipe = (
        io.read_recipe(flags.recipe)
        if flags.recipe
        else core.Recipe(DEFAULT_DETECTOR if flags.target else DEFAULT_ANOMALY_DETECTOR)
    )
    if flags.target_name and not flags.target:
        raise ValueError("--target-name picks from a file; give that file with --target.")
    plain = ("detector", "window", "fill", "max_area", "exclude_bands")
    changes: dict[str, Any] = {name: given[name] for name in plain if name in given}
    for role in set(SAMPLE_ROLES) & set(given):
        changes[role], read = read_samples(given[role], given.get(f"{role}_name"))
        files.extend(read)
    for rule in RULES:
        if (amount := given.get(rule.replace("-", "_"))) is not None:
            changes["threshold"] = core.Threshold(rule, amount)
    if flags.recipe:
        changes = _carried_over(recipe, changes) | changes
    smallest, largest = recipe.object_area
    changes["object_area"] = given.get("min_object", smallest), given.get("max_object", largest)
    recipe = replace(recipe, **changes)
    detector = _configured(recipe, given.get("kernel"), given.get("set", []))
    return replace(recipe, detector=detector), files


def _carried_over(saved: core.Recipe, changes: dict[str, Any]) -> dict[str, Any]:
    """Release what a saved run fixed, where the flags ask for another kind of run."""
    other = as_detector(changes.get("detector", saved.detector)).name != saved.detector.name
    if not (other or {"window", "fill", "background"} & set(changes)):
        return {}
    # A recipe lists the defaults too, and those depend on the kind of run.
    usual = replace(saved, detector=saved.detector.name)._with_defaults().options
    own = {
        name: value for name, value in saved.detector.options.items() if value != usual.get(name)
    }
    released: dict[str, Any] = {"detector": core.Detector(saved.detector.name, **own)}
    if saved.threshold.by == "value" and "threshold" not in changes:
        print(
            "kerneldetect: note: the recipe's threshold is a score of another run, so the "
            "default is used.",
            file=sys.stderr,
        )
        released["threshold"] = core.Threshold()
    return released


def _configured(recipe: core.Recipe, kernel_name: str | None, pairs: list[str]) -> core.Detector:
    options: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"--set takes OPTION=VALUE, such as ridge=1e-3, not {pair!r}.")
        name = name.strip().replace("-", "_")
        options[name] = parse_option(text)
    detector: core.Detector = recipe.detector
    usual = recipe._with_defaults()
    kernel: Any = KERNELS[kernel_name]() if kernel_name else usual.kernel
    own = {
        item.name: options.pop(item.name)
        for item in fields(kernel or core.Linear())
        if item.name in options
    }
    if own or kernel_name:
        options["kernel"] = replace(kernel, **own)
    for name in options:
        detector._require(name)
    return replace(detector, **options)
