"""Cubes that are made from other cubes, by steps that a project can hold and repeat."""

from collections.abc import Mapping
from typing import Any

from ... import core, io
from ...core.internal import Preparation, Progress, run_transform, with_nodata

#: The members of a step that are paths.
FILES = ("white_file", "dark_file")


def derive(
    cube: core.Cube, step: Mapping[str, Any], progress: Progress | None = None
) -> tuple[core.Cube, list[str], core.Spectra | None]:
    """Apply one step. Return the cube, the names of its bands, and any extracted endmembers."""
    if step["step"] == "transform":
        how = Preparation(**step["preparation"])
        how = how._replace(repairs=tuple(how.repairs))
        return run_transform(cube, step["name"], step["given"], step["count"], how, progress)
    options = dict(step["options"])
    for name in FILES:
        if step.get(name):
            options[name.removesuffix("_file")] = io.read_cube(step[name])
    return core.calibrate(with_nodata(cube, step["nodata"]), **options), [], None
