"""From the command's flags to a `Recipe`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from .. import core, io
from ..core.internal import (
    DEFAULT_ANOMALY_DETECTOR,
    DEFAULT_DETECTOR,
    RULES,
    SAMPLE_ROLES,
    completed,
    parse_option,
    revised,
    with_typed,
)
from ..io.internal import read_samples
from ._console import note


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
    smallest, largest = recipe.object_area
    changes["object_area"] = given.get("min_object", smallest), given.get("max_object", largest)
    recipe = revise(flags, recipe, changes)
    typed: dict[str, Any] = {"kernel": given["kernel"]} if "kernel" in given else {}
    for pair in given.get("set", []):
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"--set takes OPTION=VALUE, such as ridge=1e-3, not {pair!r}.")
        typed[name.strip().replace("-", "_")] = parse_option(text)
    return replace(recipe, detector=with_typed(recipe.detector, completed(recipe), typed)), files


def revise(flags: Namespace, recipe: core.Recipe, changes: dict[str, Any]) -> core.Recipe:
    """Change a recipe's fields, and say what a saved one loses by that."""
    if not flags.recipe:
        return replace(recipe, **changes)
    recipe, notes = revised(recipe, changes)
    note(flags.recipe, notes)
    return recipe
