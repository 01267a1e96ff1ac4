"""`kerneldetect find`."""

import argparse
from argparse import Namespace
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import core, io
from ..core.internal import AUTO, QUESTIONS, material_names
from ..io.internal import (
    METHANE,
    files_of,
    found_files,
    mask_files,
    read_marks,
    read_samples,
    write_drafts,
)
from ._console import computing, for_each, note, noting, stems_in
from ._flags import DETECTOR_LIST, Command
from ._preparing import files_to_prepare, open_cube, repairs_of
from ._recipe import add_run_flags, as_gas, on_cube, revise, with_options


def _add_flags(flags: argparse.ArgumentParser) -> None:
    add = flags.add_argument
    add("cubes", nargs="+", metavar="CUBE")
    add(
        "-o",
        "--output",
        required=True,
        metavar="FOLDER",
        help="for NAME-labels, NAME-scores, NAME-objects.csv and, with a coordinate system, the "
        "outlines as NAME-objects.geojson",
    )
    add("--format", choices=("tif", "envi"), default="tif", help="of the labels and the scores")
    add("--outlines", choices=("geojson", "gpkg"), default="geojson", help="their format")
    add("-d", "--detector", metavar="NAME", help=f"default: {AUTO}")
    add("--set", action="append", metavar="OPTION=VALUE", help="an option of the detector")
    add("--sensitivity", type=float, metavar="S", help="0.1 to 10; higher lists more; default: 1")
    add(
        "--question",
        choices=QUESTIONS,
        help="whether the materials are rare, common, or dyes in photon counts; default: auto",
    )
    add("--spectra", action="store_true", help="add each object's mean as NAME-spectra.csv")
    add("--min-object", type=int, metavar="PIXELS", help="list no smaller object")
    add("--max-object", type=int, metavar="PIXELS", help="list no larger object")
    add("--report", action="store_true", help="add the page NAME-report.html, and NAME-figure.png")
    add("--save-recipe", metavar="JSON", help="save the run on one cube, to repeat it on others")
    add_run_flags(flags, several=True)


def _read(
    flags: Namespace, path: str, cube: core.Cube | None
) -> tuple[dict[str, Any] | core.Spectra, list[str]]:
    """Return a file's library, or its masks on a cube by name, and the files that were read."""
    names, stem = flags.target_name or [], Path(path).stem
    only = names[0] if len(names) == len(flags.target) == 1 else None
    if path.lower() == METHANE or not (files := mask_files(path, only)):
        stated = {"unit": flags.target_unit, "scale": flags.target_scale}
        spectra, files = read_samples(path, only, None, **stated)
        assert isinstance(spectra, core.Spectra)
        note(path, spectra.notes if cube is None else ())
        return as_gas(spectra) if flags.absorption else spectra, list(files)
    if cube is None:
        return {}, list(files)
    classes, titles, _ = read_marks(path, only, cube)
    numbers = np.unique(classes[classes >= 0]).tolist() or [1]
    own = [titles.get(number, f"{stem} {number}") for number in numbers]
    own = own if len(set(own)) == len(own) else [f"{stem} {number}" for number in numbers]
    own = [stem] if own in ([f"{stem} {numbers[0]}"], ["class 1"]) else own
    return {name: classes == n for name, n in zip(own, numbers, strict=True)}, list(files)


@noting()
def _materials(flags: Namespace, cube: core.Cube | None) -> tuple[Any, list[str]]:
    """Return what the ``--target`` flags name, and the files that were read."""
    parts, files = zip(*(_read(flags, path, cube) for path in flags.target), strict=True)
    libraries, wanted = [part for part in parts if isinstance(part, core.Spectra)], set[str]()
    if libraries and flags.target_name:
        every = [name for library in libraries for name in library.names]
        listing = core.Spectra(np.zeros((len(every), 1)), names=every)
        wanted = {listing.select(name).names[0] for name in flags.target_name}
    materials: dict[str, Any] = {}
    for path, part in zip(flags.target, parts, strict=True):
        if isinstance(part, core.Spectra):
            if not (rows := [at for at, n in enumerate(part.names) if n in wanted or not wanted]):
                continue
            if len(parts) == 1:
                return part.select(rows), files[0]
            names = np.array(material_names(part))
            own = {
                n: part.select(np.flatnonzero(names == n).tolist()) for n in names[rows].tolist()
            }
        else:
            own = part
        for name, samples in own.items():
            if (name := f"{name} ({Path(path).stem})" if name in materials else name) in materials:
                raise ValueError(f"{path} is given twice, or its names are taken; give it once.")
            materials[name] = samples
    return materials, [file for some in files for file in some]


def _recipe(flags: Namespace) -> tuple[core.Recipe, list[str]]:
    given = {name: value for name, value in vars(flags).items() if value is not None}
    recipe = io.read_recipe(flags.recipe) if flags.recipe else core.Recipe(AUTO)
    if not flags.target and (
        flags.target_name or flags.target_unit or flags.target_scale or flags.absorption
    ):
        raise ValueError("These flags describe a file of spectra; give that file with --target.")
    plain = ("detector", "fill", "max_area", "exclude_bands", "nodata", "sensitivity", "question")
    changes: dict[str, Any] = {name: given[name] for name in plain if name in given}
    files = [*files_to_prepare(flags), *[flags.recipe] * bool(flags.recipe)]
    if flags.target:
        changes["materials"], read = _materials(flags, None)
        changes["target"], files = None, [*files, *read]
    for role in {"background", "false_alarms"} & set(given):
        changes[role], more = read_samples(given[role], None, None)
        files.extend(more)
    # A recipe keeps its own repairs, but one of revision 1 for a named detector stated none.
    unstated = recipe.revision == 1 and recipe.materials is None and recipe.detector.name != AUTO
    flags.repair = not flags.recipe or (unstated and not recipe.repairs)
    changes |= {"repairs": repairs_of(flags, recipe.repairs)}
    smallest, largest = recipe.object_area
    changes["object_area"] = given.get("min_object", smallest), given.get("max_object", largest)
    return with_options(flags, revise(flags, recipe, changes)), files


def _write_spectra(path: Path, found: core.Found) -> None:
    """Write the objects' spectra. With none, an empty one replaces those of an earlier run."""
    nothing = core.Spectra(
        np.full(found.cube.shape[2], np.nan),
        wavelengths=found.cube.wavelengths,
        names=["no object"],
    )
    io.write_spectra(path, found.spectra() if len(found.detections) else nothing)


def _run(flags: Namespace) -> int:
    recipe, inputs = _recipe(flags)
    if flags.save_recipe and len(flags.cubes) > 1:
        raise ValueError("--save-recipe takes its spectra from one cube; give only that one.")
    stems, inputs = stems_in(Path(flags.output), flags.cubes), files_of(*inputs, *flags.cubes)
    formats = ".tif" if flags.format == "tif" else ".hdr", f".{flags.outlines}"

    def work(path: str) -> None:
        cube, more = open_cube(flags, path), [flags.save_recipe] * bool(flags.save_recipe)
        reports = [f"{stems[path]}-{end}" for end in ("report.html", "figure.png")] * flags.report
        spectra = [f"{stems[path]}-spectra.csv"] * flags.spectra
        more += [*reports, *spectra]
        files, outputs = found_files(stems[path], cube, *formats, *more, inputs=inputs)
        own = on_cube(flags, recipe, cube)
        if flags.target and isinstance(own.materials, dict):
            own = replace(own, materials=_materials(flags, cube)[0])
        with computing(flags, path) as common:
            found = core.find(cube, own, **common)
        with outputs.writing() as draft:
            write_drafts({role: draft(file) for role, file in files.items()}, found)
            for report in reports:
                io.write_report(draft(report), found)
            for table in spectra:
                _write_spectra(draft(table), found)
            if flags.save_recipe:
                io.write_recipe(draft(flags.save_recipe), found.portable())
        if not flags.quiet:
            counts = Counter(found.detections.table["material"]).most_common()
            objects = ", ".join(f"{count} x {name}" for name, count in counts) or "no object"
            print(f"{path}: {objects}; wrote {', '.join(map(str, [*files.values(), *more]))}")

    return for_each(list(stems), work)


FIND = Command(
    "find",
    "find some materials or anomalies, and name each object",
    "scene.hdr --target library.sli -o results/",
    _add_flags,
    _run,
    DETECTOR_LIST,
)
