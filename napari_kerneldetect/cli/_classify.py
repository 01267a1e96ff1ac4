"""`kerneldetect classify`."""

import argparse
from argparse import Namespace
from pathlib import Path

import numpy as np

from .. import core, io
from ..core.internal import (
    CLASSIFIERS,
    DEFAULT_METHOD,
    METHODS,
    UNSUPERVISED,
    Array,
    Preparation,
    area_table,
    class_table,
    run_classifier,
)
from ..io.internal import (
    Marks,
    OutputSet,
    class_colours,
    files_of,
    image_files,
    is_vector,
    mask_files,
    read_marks,
)
from ._console import computing, for_each, images_for, note, noting, print_table
from ._flags import Command, add_truth_flags, listing
from ._preparing import add_preparing_flags, files_to_prepare, open_cube, region_of, repairs_of

_ONE_CUBE = ("features", "confidence", "table", "save_recipe")


def _add_flags(flags: argparse.ArgumentParser) -> None:
    add = flags.add_argument
    add("cubes", nargs="+", metavar="CUBE")
    add(
        "-o",
        "--output",
        required=True,
        metavar="PATH",
        help="the class map (.tif or .hdr), or a folder for any number of cubes",
    )
    add("--format", choices=("tif", "envi"), default="tif", help="of the maps in a folder")
    source = flags.add_mutually_exclusive_group().add_argument
    source(
        "--training",
        metavar="FILE",
        help="a map of classes, vectors or a library; without it, pca and kpca write features",
    )
    source("--clusters", type=int, metavar="N", help="group the scene, with no training")
    source("--recipe", metavar="JSON", help="repeat a saved run of auto")
    add("--training-name", metavar="NAME", help="which map in a file, or attribute of vectors")
    add(
        "--method",
        choices=METHODS,
        help=f"try auto first; default: {DEFAULT_METHOD} with marked pixels, auto without",
    )
    add("--reject", action="store_true", help="leave out pixels that are unlike every class")
    add("--classifier", choices=CLASSIFIERS, help="default: the one that suits the method")
    add("--components", type=int, metavar="N", help="the most features to keep")
    add("--beta", type=float, help="how strongly neighbours pull together")
    add("--features", metavar="FILE", help="save the feature images too")
    add("--confidence", metavar="FILE", help="save the highest class probability too")
    add("--table", metavar="CSV", help="save each class's area too")
    add("--suggest", type=int, metavar="N", help="print the pixels whose labels would help most")
    add("--save-recipe", metavar="JSON", help="save a run of auto, to repeat it on other cubes")
    add_truth_flags(flags, halo=False)
    add_preparing_flags(flags)


def _run(flags: Namespace) -> int:
    if len(flags.cubes) > 1 and (given := [name for name in _ONE_CUBE if getattr(flags, name)]):
        raise ValueError(f"--{given[0].replace('_', '-')} is one file; give only one cube.")
    if not (flags.training or flags.clusters or flags.recipe) and (
        flags.method not in UNSUPERVISED or flags.confidence
    ):
        raise ValueError(
            "This needs classes to learn from; give them with --training, or ask for --clusters."
        )
    saved: core.Spectra | core.ClassRecipe | None = None
    if flags.recipe:
        saved = io.read_class_recipe(flags.recipe)
    elif flags.training and not flags.training_name and _is_library(flags.training):
        saved = io.read_spectra(flags.training)
        note(flags.training, saved.notes)
    painted = flags.training and saved is None and not flags.reject
    flags.method = flags.method or (DEFAULT_METHOD if painted else "auto")
    if flags.method != "auto" and (flags.save_recipe or flags.recipe):
        raise ValueError("Only the method auto has recipes; add --method auto.")
    destinations = images_for(flags, "classes")
    return for_each(list(destinations), lambda path: _one(flags, path, destinations[path], saved))


def _is_library(path: str) -> bool:
    try:
        return not mask_files(path, None)
    except ValueError:
        # It holds a map beside a spectrum, or is damaged, which reading it as a map will say.
        return False


def _one(
    flags: Namespace, path: str, output: Path, saved: core.Spectra | core.ClassRecipe | None
) -> None:
    cube = open_cube(flags, path)
    names = {"output": output, "features": flags.features, "confidence": flags.confidence}
    wanted = {role: Path(name) for role, name in names.items() if name}
    files = [file for each in wanted.values() for file in image_files(each)]
    files += [Path(name) for name in (flags.table, flags.save_recipe) if name]
    read = files_of(flags.training, flags.truth, flags.recipe, *flags.cubes)
    outputs = OutputSet(*files, inputs=[*cube.files, *read, *files_to_prepare(flags)])
    options = ("method", "components", "classifier", "beta", "clusters")
    settings = {name: getattr(flags, name) for name in options if getattr(flags, name) is not None}
    settings |= {"reject": True} if flags.reject else {}
    with noting():
        taught = (
            read_marks(flags.training, flags.training_name, cube)
            if flags.training and saved is None
            else None
        )
        known = read_marks(flags.truth, flags.truth_name, cube) if flags.truth else None
    if taught and known and taught.names and is_vector(Path(flags.truth)) and known.names:
        known = known.numbered_as(taught)
    # The classifier takes 0 for no class, so a class 0 goes by the next free number until the end.
    zero = 1 + max((int(marks.classes.max()) for marks in (taught, known) if marks), default=0)
    training = taught.labels(zero) if taught else None
    before = saved if isinstance(saved, core.ClassRecipe) else core.ClassRecipe()
    how = Preparation(
        flags.exclude_bands or before.exclude_bands,
        before.nodata if flags.nodata is None else flags.nodata,
        repairs_of(flags, before.repairs),
        region_of(flags, cube),
    )
    with computing(flags, path) as common:
        result = run_classifier(
            cube,
            saved or training,
            how,
            settings,
            **common,
            legend=taught.legend if taught else None,
        )
    classes: dict[str, dict[str, str]] = {}
    if isinstance(result, core.Classification):
        images = {"output": result.labels, "features": result.features}
        images |= {"confidence": result.confidence} if flags.confidence else {}
        if taught and (taught.classes == 0).any():
            labels = np.where(result.labels == zero, 0, result.labels)
            images["output"] = np.ma.masked_array(labels, result.labels == 0)
            note(flags.training, [f"0 is one of its classes. A table of accuracy calls it {zero}."])
        else:
            classes = {"output": class_colours(result)}
    else:
        images = {"output": result, "features": result}
    with outputs.writing() as draft:
        for role, each in wanted.items():
            io.write_image(
                draft(each),
                images[role],
                like=cube,
                settings=settings,
                classes=classes.get(role, ()),
            )
        if flags.table or flags.save_recipe:
            if not isinstance(result, core.Classification):
                raise ValueError("Features have no table and no recipe; give --training.")
            if flags.table:
                io.write_table(draft(flags.table), area_table(result, cube))
            if flags.save_recipe and result.recipe:
                io.write_class_recipe(draft(flags.save_recipe), result.recipe)
    if not flags.quiet:
        print(f"{path}: wrote {', '.join(map(str, files))}")
    if isinstance(result, core.Classification):
        if known and known.names and result.names and taught is None:
            known = known.numbered_as(
                Marks(result.labels, dict(zip(result.classes.tolist(), result.names, strict=True)))
            )
        _report(flags, result, cube, training, known.labels(zero) if known else None)


def _report(
    flags: Namespace,
    result: core.Classification,
    cube: core.Cube,
    training: Array | None,
    truth: Array | None,
) -> None:
    if truth is not None:
        measured = core.accuracy(result.labels, truth, exclude=training)
        print(f"overall accuracy {measured.overall:.4f}, kappa {measured.kappa:.4f}")
        print_table(class_table(measured))
    if flags.method == "auto" and not flags.quiet:
        print(*(said for said in result.notes if said.startswith("auto")))
        if truth is None:
            if (estimate := result.estimated_accuracy) is not None:
                print(f"estimated accuracy {estimate:.2f}, from held-back patches")
            print_table(area_table(result, cube))
    if flags.suggest:
        print_table(
            dict(zip(("row", "col"), result.suggest(flags.suggest).T.tolist(), strict=True))
        )


CLASSIFY = Command(
    "classify",
    "map a cube into classes",
    "scene.hdr --training fields.tif --method auto -o classes.tif",
    _add_flags,
    _run,
    listing("methods", METHODS),
)
