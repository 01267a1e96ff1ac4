"""Recipes as JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ..core import Detector, Recipe, Spectra, Threshold
from ..core.internal import SAMPLE_ROLES
from ._provenance import FORMAT_VERSION, check_version
from ._text import PathLike, blaming, existing, read_text
from .output import write_text

MAX_RECIPE_BYTES = 256 << 20
_FORMAT = "napari-kerneldetect recipe"
_PLAIN = ("window", "fill", "max_area", "exclude_bands", "object_area")


def write_recipe(path: PathLike, recipe: Recipe) -> None:
    """Write a recipe as JSON, atomically. Its samples must be `Spectra`.

    `Result.portable` gives such a recipe for a finished run.
    """
    plain = {"format": _FORMAT, "version": FORMAT_VERSION, "detector": recipe.detector.to_dict()}
    Detector.from_dict(recipe.detector.to_dict())
    plain |= {name: getattr(recipe, name) for name in _PLAIN} | {
        "threshold": asdict(recipe.threshold)
    }
    entries = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in plain.items()]
    inputs: list[str] = []
    for role in SAMPLE_ROLES:
        spectra = getattr(recipe, role)
        if isinstance(spectra, Spectra):
            entries.append(f' "{role}": {_spectra_json(spectra)}')
            inputs.extend(spectra.files)
        elif spectra is not None:
            raise ValueError(f"The {role} is not Spectra; save result.portable() instead.")
    write_text(path, "{\n" + ",\n".join(entries) + "\n}\n", inputs)


def _numbers(values: Any) -> str:
    if values is None:
        return "null"
    items = (
        "null" if np.isnan(value) else repr(value).removesuffix(".0") for value in values.tolist()
    )
    return f"[{','.join(items)}]"


def _spectra_json(spectra: Spectra) -> str:
    """Write one spectrum to a line, with every digit, so that a run repeats exactly."""
    fields = {
        name: json.dumps(getattr(spectra, name)) for name in ("names", "reflectance", "scene_level")
    }
    fields |= {name: _numbers(getattr(spectra, name)) for name in ("wavelengths", "widths")}
    fields["values"] = "[\n   " + ",\n   ".join(map(_numbers, spectra.values)) + "\n  ]"
    return "{\n" + ",\n".join(f'  "{name}": {text}' for name, text in fields.items()) + "\n }"


def read_recipe(path: PathLike) -> Recipe:
    """Read a recipe that `write_recipe` or the Detect widget saved."""
    file = existing(path)
    with blaming(file):
        try:
            plain = json.loads(read_text(file, MAX_RECIPE_BYTES))
        except json.JSONDecodeError as error:
            raise ValueError(
                f"Line {error.lineno} is not valid JSON ({error.msg}); correct it."
            ) from None
        if not isinstance(plain, dict) or plain.pop("format", None) != _FORMAT:
            raise ValueError("It is not a recipe; save one from the Detect widget.")
        check_version(plain.pop("version", None))
        if unknown := set(plain) - {"detector", "threshold", *_PLAIN, *SAMPLE_ROLES}:
            raise ValueError(
                f"It has the unknown setting {min(unknown)[:40]!r}; correct or remove it."
            )
        try:
            for role in SAMPLE_ROLES:
                if plain.get(role) is not None:
                    plain[role] = _spectra(plain[role], str(file))
            if "threshold" in plain:
                plain["threshold"] = Threshold(**plain["threshold"])
            return Recipe(Detector.from_dict(plain.pop("detector", {})), **plain)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"A setting is wrong ({str(error).rstrip('.')}); correct it."
            ) from None


def _spectra(plain: Mapping[str, Any], file: str) -> Spectra:
    return Spectra(**plain, files=(file,))
