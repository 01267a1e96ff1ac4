"""Recipes as JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core import Detector, InverseMultiquadric, Recipe, Spectra, Threshold
from ..core.internal import (
    SAMPLE_ROLES,
    Gas,
    Verdict,
    are_pixels,
    check_integer,
    check_number,
    completed,
)
from ._provenance import CLASS_RECIPE, check_version
from ._text import PathLike, blaming, existing, read_text
from .output import write_bytes

MAX_RECIPE_BYTES = 256 << 20
_VERSION = 3
_FORMAT = "napari-kerneldetect recipe"
_PLAIN = (
    "window",
    "fill",
    "max_area",
    "exclude_bands",
    "object_area",
    "repairs",
    "nodata",
    "sensitivity",
    "question",
    "steps",
    "revision",
)
# Version 1's kernel constant, other options, gain and shift. These never follow the defaults.
_WHOLE_PIXELS_1: dict[str, tuple[float, dict[str, Any], float, float]] = {
    "ksmf": (1, {"ridge": 1e-2}, 1.5, 0),
    "kasd": (1, {"ridge": 3e-2, "target_rank": 6}, 0.02, 0),
    "kcem": (1, {"ridge": 1e-3}, 1.5, 0),
    "kosp": (1, {"background_rank": 5}, 1.5, 0),
    "kmsd": (0.5, {"background_rank": 5, "target_rank": 4}, 0.1, 0.9),
}


def write_recipe(path: PathLike, recipe: Recipe) -> None:
    """Write a recipe as JSON, atomically.

    Parameters
    ----------
    path : str or Path
        The file to write.
    recipe : Recipe
        Its samples must be `Spectra`. `Result.portable` gives such a recipe for a finished
        run, with every option stated.

    Raises
    ------
    ValueError
        If a sample is a mask, or an input or other data would be replaced.
    OSError
        If it cannot be written. Any earlier file is then left whole.

    Examples
    --------
    >>> write_recipe("rx.json", Recipe("rx", window=(5, 13)))
    >>> read_recipe("rx.json").window
    (5, 13)
    """
    if recipe.region is not None:
        raise ValueError("A region belongs to one cube; save result.portable() instead.")
    plain = {"format": _FORMAT, "version": _VERSION, "detector": recipe.detector.to_dict()}
    Detector.from_dict(recipe.detector.to_dict())
    plain |= {name: getattr(recipe, name) for name in _PLAIN} | {
        "threshold": asdict(recipe.threshold)
    }
    entries = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in plain.items()]
    inputs: list[str] = []
    for role in SAMPLE_ROLES:
        spectra = getattr(recipe, role)
        if isinstance(spectra, Spectra):
            entries.append(f' "{role}": {spectra_json(spectra)}')
            inputs.extend(spectra.files)
        elif spectra is not None:
            raise ValueError(f"The {role} is not Spectra; save result.portable() instead.")
    if (materials := recipe.materials) is not None:
        named = materials if isinstance(materials, Mapping) else {None: materials}
        listed, libraries = list[str](), dict[object, int]()
        for name, spectra in named.items():
            if not isinstance(spectra, Spectra):
                raise ValueError("A material is not Spectra; save found.portable() instead.")
            # Entries of one file share their units, and no others do.
            source = (spectra.files, spectra._library) if spectra.files else len(listed)  # noqa: SLF001
            library = libraries.setdefault(source, len(libraries) + 1)
            listed.append(f"[{json.dumps(name)}, {spectra_json(spectra, library=library)}]")
            inputs.extend(spectra.files)
        entries.append(f' "materials": [{", ".join(listed)}]')
    if recipe.scene is not None:
        entries.append(f' "scene": {spectra_json(recipe.scene)}')
    if recipe.verdicts:
        entries.append(f' "verdicts": [{", ".join(map(_verdict_json, recipe.verdicts))}]')
    write_bytes(path, ("{\n" + ",\n".join(entries) + "\n}\n").encode(), inputs)


def _numbers(values: Any) -> str:
    if values is None:
        return "null"
    items = (
        "null" if np.isnan(value) else repr(value).removesuffix(".0") for value in values.tolist()
    )
    return f"[{','.join(items)}]"


def _verdict_json(verdict: Verdict) -> str:
    plain = {name: value for name, value in verdict._asdict().items() if name != "spectrum"}
    return f'{json.dumps(plain).removesuffix("}")}, "spectrum": {spectra_json(verdict.spectrum)}}}'


def _verdict(plain: Mapping[str, Any], file: str) -> Verdict:
    verdict = Verdict(
        **{**plain, "spectrum": spectra_from_json(plain.get("spectrum", {}), (file,))}
    )
    if not (isinstance(verdict.material, str) and isinstance(verdict.accepted, bool)):
        raise ValueError("a verdict needs a material's name, and accepted as true or false")
    check_number("A verdict's log_odds", verdict.log_odds, -np.inf)
    check_integer("A verdict's row", verdict.row, 0)
    check_integer("A verdict's col", verdict.col, 0)
    return verdict


def spectra_json(spectra: Spectra, *, library: int = 0) -> str:
    """Write one spectrum to a line, with every digit, so that a run repeats exactly."""
    fields = {
        name: json.dumps(getattr(spectra, name))
        for name in ("names", "reflectance", "absorption", "scene_level")
    }
    fields |= {"entries": "true"} if spectra.scene_level and not are_pixels(spectra) else {}
    fields |= {"unit_guessed": "true"} if spectra._unit_guessed else {}  # noqa: SLF001
    fields |= {"steps": json.dumps(spectra._steps)} if spectra._steps else {}  # noqa: SLF001
    if gas := spectra._gas:  # noqa: SLF001
        fields["gas"] = json.dumps([np.asarray(each).tolist() for each in gas])
    if spectra.band_names:
        fields["band_names"] = json.dumps(spectra.band_names)
    fields |= {"library": str(library)} if library else {}
    fields |= {name: _numbers(getattr(spectra, name)) for name in ("wavelengths", "widths")}
    fields["values"] = "[\n   " + ",\n   ".join(map(_numbers, spectra.values)) + "\n  ]"
    return "{\n" + ",\n".join(f'  "{name}": {text}' for name, text in fields.items()) + "\n }"


def read_recipe(path: PathLike) -> Recipe:
    """Read a recipe that `write_recipe` or the workbench saved.

    Parameters
    ----------
    path : str or Path
        A JSON file of this or an earlier release.

    Returns
    -------
    Recipe
        Ready to run.

    Raises
    ------
    ValueError
        If the file is damaged or of another kind.
    OSError
        If it cannot be opened.
    """
    file = existing(path)
    with blaming(file):
        plain = recipe_document(file)
        if (kind := plain.pop("format", None)) == CLASS_RECIPE:
            raise ValueError("It is a recipe for classes; use it with classify.")
        if kind != _FORMAT:
            raise ValueError("It is not a recipe; save one from the workbench.")
        check_version(version := plain.pop("version", None), _VERSION)
        if unknown := set(plain) - {
            "detector",
            "threshold",
            "materials",
            "verdicts",
            "scene",
            *_PLAIN,
            *SAMPLE_ROLES,
        }:
            raise ValueError(
                f"It has the unknown setting {min(unknown)[:40]!r}; correct or remove it."
            )
        try:
            for role in (*SAMPLE_ROLES, "scene"):
                if plain.get(role) is not None:
                    plain[role] = spectra_from_json(plain[role], (str(file),))
            if plain.get("materials") is not None:
                named = {
                    name: spectra_from_json(own, (str(file),)) for name, own in plain["materials"]
                }
                plain["materials"] = named.get(None, named)
            plain["verdicts"] = tuple(
                _verdict({**own}, str(file)) for own in plain.get("verdicts") or ()
            )
            if float(version) < 3:
                plain["revision"] = 1
            if "threshold" in plain:
                plain["threshold"] = Threshold(**plain["threshold"])
            recipe = Recipe(Detector.from_dict(plain.pop("detector", {})), **plain)
            return _from_version_1(recipe) if float(version) == 1 else recipe
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"A setting is wrong ({str(error).rstrip('.')}); correct it."
            ) from None


def recipe_document(file: Path) -> dict[str, Any]:
    """Return the members of a JSON file, or none if it is no object."""
    try:
        plain = json.loads(read_text(file, MAX_RECIPE_BYTES))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"Line {error.lineno} is not valid JSON ({error.msg}); correct it."
        ) from None
    return plain if isinstance(plain, dict) else {}


def spectra_from_json(plain: Mapping[str, Any], files: tuple[str, ...]) -> Spectra:
    """Undo `spectra_json`."""
    fields = {**plain}
    entries, library = fields.pop("entries", False), fields.pop("library", 0)
    library = check_integer("library", library, 0)
    guessed, fields["_steps"] = (
        bool(fields.pop("unit_guessed", False)),
        str(fields.pop("steps", "")),
    )
    if gas := fields.pop("gas", None):
        mass, *table = gas
        mass = mass and check_number("A gas's molar mass", mass, 0)
        fields["_gas"] = Gas(
            mass, *(None if own is None else np.array(own, float) for own in table)
        )
    return Spectra(
        **fields, files=files, _entries=bool(entries), _library=library, _unit_guessed=guessed
    )


def _from_version_1(recipe: Recipe) -> Recipe:
    """State the detector of whole pixels, which version 1 left to that release's defaults."""
    name = recipe.detector.name
    if completed(recipe).whole_pixels is None or name not in _WHOLE_PIXELS_1:
        return recipe
    c, options, *scale = _WHOLE_PIXELS_1[name]
    options = {
        "kernel": InverseMultiquadric(c), "scaling": "bands", "whitening": 2e-5, "landmarks": 256,
        "landmark_method": "random", "covariance": "samples", **options,
        **({} if name == "kcem" else {"centring": "background"}),
        **({"inverse": "ridge"} if "ridge" in options else {}),
    }  # fmt: skip
    whole = Detector(name, **options), scale[0], scale[1]
    return replace(recipe, detector=replace(recipe.detector, whole_pixels=whole))
