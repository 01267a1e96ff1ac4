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
    Preparation,
    class_table,
    run_classifier,
)
from ..io.internal import OutputSet, files_of, image_files, is_vector, read_marks
from ._console import computing, note, noting, print_table
from ._flags import Command, add_truth_flags, listing
from ._preparing import add_preparing_flags, files_to_prepare, open_cube, region_of, repairs_of


def _add_flags(flags: argparse.ArgumentParser) -> None:
    add = flags.add_argument
    add("cube", metavar="CUBE")
    add("-o", "--output", required=True, metavar="FILE", help="the class map (.tif or .hdr)")
    add("--training", metavar="MAP", help="class numbers; without it, pca and kpca write features")
    add("--training-name", metavar="NAME", help="which map in a file, or attribute of vectors")
    add("--method", choices=METHODS, default=DEFAULT_METHOD, help="default: %(default)s")
    add("--classifier", choices=CLASSIFIERS, help="default: the one that suits the method")
    add("--components", type=int, metavar="N", help="the most features to keep")
    add("--beta", type=float, help="how strongly neighbours pull together")
    add("--features", metavar="FILE", help="save the feature images too")
    add("--confidence", metavar="FILE", help="save the highest class probability too")
    add_truth_flags(flags, halo=False)
    add_preparing_flags(flags)


def _run(flags: Namespace) -> int:
    cube = open_cube(flags, flags.cube)
    names = {"output": flags.output, "features": flags.features, "confidence": flags.confidence}
    wanted = {role: Path(name) for role, name in names.items() if name}
    files = [file for path in wanted.values() for file in image_files(path)]
    outputs = OutputSet(
        *files,
        inputs=[*cube.files, *files_of(flags.training, flags.truth), *files_to_prepare(flags)],
    )
    given = {name: getattr(flags, name) for name in ("method", "components", "classifier", "beta")}
    settings = {name: value for name, value in given.items() if value is not None}
    if not flags.training and (flags.method not in UNSUPERVISED or flags.confidence):
        raise ValueError("This needs classes to learn from; give them with --training.")
    with noting():
        taught = read_marks(flags.training, flags.training_name, cube) if flags.training else None
        known = read_marks(flags.truth, flags.truth_name, cube) if flags.truth else None
    if taught and known and taught.names and is_vector(Path(flags.truth)) and known.names:
        known = known.numbered_as(taught)
    # The classifier takes 0 for no class, so a class 0 goes by the next free number until the end.
    zero = 1 + max((int(marks.classes.max()) for marks in (taught, known) if marks), default=0)
    training, truth = (marks.labels(zero) if marks else None for marks in (taught, known))
    how = Preparation(
        flags.exclude_bands or "", flags.nodata, repairs_of(flags), region_of(flags, cube)
    )
    with computing(flags, flags.cube) as common:
        result = run_classifier(cube, training, how, settings, **common)
    classes: dict[str, list[str]] = {}
    if isinstance(result, core.Classification):
        images = {
            "output": result.labels,
            "features": result.features,
            "confidence": result.confidence,
        }
        if taught and (taught.classes == 0).any():
            labels = np.where(result.labels == zero, 0, result.labels)
            images["output"] = np.ma.masked_array(labels, result.labels == 0)
            note(flags.training, [f"0 is one of its classes. A table of accuracy calls it {zero}."])
        elif taught and {*range(1, int(taught.classes.max()) + 1)} <= {*taught.names}:
            titles = [taught.names[at] for at in range(1, int(taught.classes.max()) + 1)]
            classes = {"output": titles} if len({*titles}) == len(titles) else {}
    else:
        images = {"output": result, "features": result}
    with outputs.writing() as draft:
        for role, path in wanted.items():
            io.write_image(
                draft(path),
                images[role],
                like=cube,
                settings=settings,
                classes=classes.get(role, ()),
            )
    if not flags.quiet:
        print(f"{flags.cube}: wrote {', '.join(map(str, files))}")
    if isinstance(result, core.Classification) and truth is not None:
        measured = core.accuracy(result.labels, truth, exclude=training)
        print(f"overall accuracy {measured.overall:.4f}, kappa {measured.kappa:.4f}")
        print_table(class_table(measured))
    return 0


CLASSIFY = Command(
    "classify",
    "map a cube into classes",
    "scene.hdr --training fields.tif -o classes.tif",
    _add_flags,
    _run,
    listing("methods", METHODS),
)
