"""Saving a viewer's work as a project, and opening it again."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ... import core
from ...core.internal import warn
from ...io.internal import Summary
from ..layers import (
    Scene,
    avoid_compiling,
    is_cube,
    is_overlay,
    is_search_layer,
    keeping_selection,
    origin_of,
    result_of,
    source_of,
    unwrapped,
)
from ._archive import PROJECT_SUFFIX, read_archive, write_archive
from ._choice import Choice, Library
from ._session import Session
from ._stored_layers import fingerprint, open_cube, restored_layer, stored_cube, stored_layer
from ._work import Material, Verdict, Work

_PLAIN = ("sensitivity", "fill", "by_column")


def _choices(session: Session) -> dict[str, Choice]:
    named = ("cube", "training", "truth", "region", "scores")
    return session.samples | {name: getattr(session, name) for name in named}


def _stored_work(work: Work, layers: list[Any], results: bool) -> dict[str, Any]:
    def samples(given: Any) -> Any:
        drawing = hasattr(given, "unique_id")
        return {"layer": layers.index(given)} if drawing else {"values": given}

    materials = [
        m for m in work.materials if not hasattr(m.samples, "unique_id") or m.samples in layers
    ]
    plain = {name: getattr(work, name) for name in _PLAIN}
    named = isinstance(work.detector, str)
    plain["detector"] = work.detector if named else core.Recipe(work.detector).detector.to_dict()
    plain["materials"] = [[m.name, m.colour, samples(m.samples), m.source] for m in materials]
    plain["verdicts"] = [list(verdict) for verdict in work.judged]
    if (summary := work.summary) is not None and results:
        objects, place = summary.objects, summary.objects.georeference
        plain["results"] = {item.name: getattr(summary, item.name) for item in fields(summary)} | {
            "objects": [
                objects.labels,
                objects.table,
                place and {"transform": place.transform, "crs": place.crs},
            ],
            "scores": [list(pair) for pair in summary.scores.items()],
        }
    return plain


def _restored_work(plain: Mapping[str, Any], layers: list[Any]) -> Work:
    detector = plain["detector"]
    work = Work(None, **{name: plain[name] for name in _PLAIN})
    work.detector = detector if isinstance(detector, str) else core.Detector.from_dict(detector)
    core.Recipe(work.detector, sensitivity=work.sensitivity, fill=work.fill)
    for name, colour, given, source in plain["materials"]:
        samples = layers[given["layer"]] if "layer" in given else given["values"]
        work.materials.append(Material(name, colour, samples, source))
    work.judged = [Verdict(*verdict) for verdict in plain["verdicts"]]
    if results := plain.get("results"):
        labels, table, place = results["objects"]
        place = place and core.Georeference(tuple(place["transform"]), place["crs"])
        parts: dict[str, Any] = {
            name: tuple(v) if isinstance(v, list) else v for name, v in results.items()
        }
        parts |= {
            "objects": core.Detections(labels, table, place),
            "scores": dict(results["scores"]),
        }
        work.summary = Summary(**parts)
    return work


def save_project(viewer: ViewerModel, path: str | Path) -> None:
    """Save the drawings, materials, settings, results and verdicts, atomically.

    Parameters
    ----------
    viewer : napari.Viewer
        Its cubes are not copied, but referred to by their paths from the project's folder. A
        warning names any cube that has no file; it is asked for when the project is opened.
    path : str or Path
        A name that ends in ``.kdproj``.

    Raises
    ------
    ValueError
        If the name has another ending.
    OSError
        If it cannot be written. Any earlier file is then left whole.

    See Also
    --------
    open_project : Bring it back.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> save_project(ViewerModel(), "work.kdproj")
    """
    content = described(unwrapped(viewer), file := Path(path).expanduser().absolute())
    write_archive(file, content, ())
    Session.of(unwrapped(viewer)).saved.emit()
    warn(
        f"{cube['name']} has no file, and is not in the project. Save it, as with Save cube in "
        "the Prepare panel; it is asked for when the project is opened."
        for cube in content["cubes"]
        if not cube["path"]
    )


def described(viewer: Any, file: Path, *, results: bool = True) -> dict[str, Any]:
    """Return what a project holds. Without the `results`, it is only what the user made."""
    session, works = Session.of(viewer), Work.all_in(viewer)

    def own(layer: Any) -> bool:
        remade = is_cube(layer) or is_search_layer(layer) or is_overlay(layer)
        picture = isinstance(layer, Image) and (
            layer.rgb and (source_of(layer) or origin_of(layer))
        )
        return not (remade or picture or (isinstance(layer, Image) and not results))

    kept = [
        (layer, stored) for layer in filter(own, viewer.layers) if (stored := stored_layer(layer))
    ]
    layers, cubes = [layer for layer, _ in kept], []
    for work in works:
        if work.missing:
            cube = dict(work.missing)
            if cube["path"]:
                cube["path"] = Path(os.path.relpath(cube["path"], file.parent)).as_posix()
        else:
            axis = session.band_axis if work.layer is session.cube.value else None
            cube = stored_cube(work.layer, file.parent, axis)
        settings = session.settings_of(getattr(source_of(work.layer), "path", None))
        settings = settings | {"threshold": asdict(settings["threshold"])}
        cubes.append(cube | {"work": _stored_work(work, layers, results), "settings": settings})
    for layer, stored in kept:
        if (result := result_of(layer)) is not None:
            stored["settings"] = result.settings
    chosen: dict[str, Any] = {}
    for role, choice in _choices(session).items():
        among = [work.layer for work in works] if role == "cube" else layers
        if isinstance(library := choice.value, Library):
            chosen[role] = [library.name, library.spectra, library.rows]
        elif choice.value in among:
            chosen[role] = among.index(choice.value)
    return {
        "cubes": cubes,
        "layers": [stored for _, stored in kept],
        "chosen": chosen,
        "detect": session.detect,
    }


@contextmanager
def _intact(file: Path) -> Iterator[None]:
    try:
        yield
    except (KeyError, IndexError, TypeError, AttributeError, ValueError) as error:
        raise ValueError(f"{file.name} is damaged ({error!r}); use an earlier copy.") from error


def open_project(
    viewer: ViewerModel, path: str | Path, *, cubes: Mapping[str, str | Path] | None = None
) -> None:
    """Add a project's layers to a viewer, with its materials, settings, results and verdicts.

    Parameters
    ----------
    viewer : napari.Viewer
        Its own layers stay.
    path : str or Path
        A file of `save_project`, from this or an earlier release.
    cubes : mapping of str to path, optional
        The files of cubes that have moved or changed, by their layers' names. For any other such
        cube there is a warning, and a blank stands in until the Find panel is shown the file.

    Raises
    ------
    ValueError
        If the file is damaged or of a later release. The viewer is then unchanged.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> save_project(ViewerModel(), "work.kdproj")
    >>> open_project(ViewerModel(), "work.kdproj")
    """
    viewer, content, file = unwrapped(viewer), read_archive(path), Path(path).absolute()
    avoid_compiling()
    with _intact(file):
        layers = [restored_layer(stored) for stored in content["layers"]]
        works = [_restored_work(cube["work"], layers) for cube in content["cubes"]]
        settings = [_restored_settings(cube["settings"]) for cube in content["cubes"]]
        stored = [
            {
                name: cube[name]
                for name in ("name", "options", "shape", "band_axis", "fingerprint", "look")
            }
            | {"path": cube["path"] and os.path.normpath(file.parent / cube["path"])}
            for cube in content["cubes"]
        ]
        chosen: dict[str, Any] = {
            role: Library(*value)
            if isinstance(value, list)
            else value
            if role == "cube"
            else layers[value]
            for role, value in content["chosen"].items()
        }
    session, notes = Session.of(viewer), []
    for work, cube, own in zip(works, stored, settings, strict=True):
        try:
            work.move_to(_cube_of(viewer, cube, (cubes or {}).get(cube["name"]), file.parent))
        except (OSError, ValueError) as error:
            blank = np.broadcast_to(np.uint8(0), cube["shape"])
            look = cube["look"] | {"name": f"{cube['name']} (missing)", "contrast_limits": (0, 1)}
            work.move_to(viewer.add_image(blank, rgb=False, **look))
            work.missing = cube
            notes.append(
                f"The cube {cube['name']} could not be opened: {str(error).rstrip('.')}. All else "
                "is restored. Show its file with Locate in the Find panel, or with cubes=."
            )
        work.session, session.cube.value = session, work.layer
        vars(session).update(own)
    for layer in layers:
        with keeping_selection(viewer):
            viewer.add_layer(layer)
    last = works[chosen.pop("cube", -1)] if works else None
    for work, cube in sorted(zip(works, stored, strict=True), key=lambda pair: pair[0] is last):
        session.cube.value, session.band_axis = work.layer, cube["band_axis"]
        if work.summary is not None:
            work.show(viewer, session.scene())
    for role, choice in _choices(session).items():
        if role != "cube":
            choice.value = chosen.get(role)
    session.detect = content.get("detect") or {}
    session.opened.emit()
    session.touch()
    warn(notes)


def _restored_settings(plain: Mapping[str, Any]) -> dict[str, Any]:
    named = {name: plain[name] for name in ("exclude_bands", "nodata", "repairs", "object_area")}
    checked = core.Recipe("rx", threshold=core.Threshold(**plain["threshold"]), **named)
    flags = {name: bool(plain[name]) for name in ("checked", "outside")}
    return {name: getattr(checked, name) for name in (*named, "threshold")} | flags


def _cube_of(viewer: Any, cube: dict[str, Any], given: str | Path | None, folder: Path) -> Any:
    """Return a layer of a stored cube: one that is open and has no work yet, or else a new one."""
    if given is not None:
        return open_cube(viewer, cube, Path(given), strict=False)
    for work in Work.all_in(viewer):
        idle = not (work.materials or work.summary or work.missing or work.session)
        if idle and fingerprint(work.layer) == cube["fingerprint"]:
            return work.layer
    if not cube["path"]:
        raise ValueError("it had no file")
    beside = folder / (path := Path(cube["path"])).name
    return open_cube(
        viewer, cube, beside if beside.exists() and not path.exists() else path, strict=True
    )


def locate(viewer: Any, work: Work, path: str) -> list[str]:
    """Put a file in place of the blank that stands for a missing cube, and return notes."""
    assert work.missing is not None
    blank, session, stored = work.layer, Session.of(viewer), work.missing
    settings, chosen = session.settings_of(None), {r: c.value for r, c in _choices(session).items()}
    work.move_to(layer := open_cube(viewer, stored, Path(path), strict=False))
    for old in [*viewer.layers]:
        origin = origin_of(old)
        if old is blank or (origin and origin.scene.layer is blank and is_search_layer(old)):
            viewer.layers.remove(old)
    viewer.layers.move_multiple([*range(viewer.layers.index(layer), len(viewer.layers))], 0)
    vars(session).update(settings, band_axis=stored["band_axis"])
    for role, choice in _choices(session).items():
        choice.value = layer if role == "cube" else chosen[role]
    if work.summary is not None:
        work.show(viewer, Scene.of(layer, stored["band_axis"], viewer.dims))
    session.opened.emit()
    changed = fingerprint(layer) != stored["fingerprint"]
    return ["Its values differ from those that the results came from; run again."] * changed


def recovery_folder() -> Path:
    """Return where copies of unsaved work are left."""
    import pooch

    return Path(pooch.os_cache("napari-kerneldetect"), "recovery")


def recovery_name() -> Path:
    """Return a new name for a copy of unsaved work."""
    stamp = f"{time.strftime('%Y-%m-%d %H.%M.%S')} {os.urandom(2).hex()}"
    return recovery_folder() / f"{stamp}{PROJECT_SUFFIX}"
