"""A project's file: a zip of one JSON document and the arrays that it names. It holds no pickle."""

import json
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ... import core
from ...io.internal import (
    OutputSet,
    blaming,
    check_version,
    existing,
    spectra_from_json,
    spectra_json,
)

PROJECT_SUFFIX = ".kdproj"
_FORMAT, _VERSION, _DOCUMENT = "napari-kerneldetect project", 2, "project.json"
_MAX_DOCUMENT, _MAX_UNPACKED = 256 << 20, 8 << 30


def write_archive(path: Path, content: dict[str, Any], inputs: Iterable[str]) -> None:
    """Write plain values, arrays and `Spectra`, atomically."""
    if path.suffix.lower() != PROJECT_SUFFIX:
        raise ValueError(f"{path.name}: end a project's name in {PROJECT_SUFFIX}.")
    with (
        OutputSet(path, inputs=inputs).writing() as draft,
        zipfile.ZipFile(draft(path), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):

        def stored(value: Any) -> Any:
            if isinstance(value, core.Spectra):
                return {"$spectra": json.loads(spectra_json(value)), "files": value.files}
            if isinstance(value, np.generic):
                return value.item()
            if (array := np.asarray(value)).dtype.kind in "OU":
                return {"$text": [*map(str, array.ravel())]}
            with archive.open(
                name := f"{len(archive.namelist())}.npy", "w", force_zip64=True
            ) as file:
                np.save(file, array, allow_pickle=False)
            return {"$array": name}

        document = {"format": _FORMAT, "version": _VERSION, **content}
        archive.writestr(_DOCUMENT, json.dumps(document, default=stored, indent=1))


def read_archive(path: str | Path) -> dict[str, Any]:
    """Undo `write_archive`."""
    with blaming(file := existing(path)):
        if not zipfile.is_zipfile(file):
            raise ValueError("It is not a project, or is cut short; copy it again.")
        with zipfile.ZipFile(file) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
            if sizes.get(_DOCUMENT, np.inf) > _MAX_DOCUMENT or sum(sizes.values()) > _MAX_UNPACKED:
                raise ValueError("It is not a project, or unpacks to over 8 GB; save it again.")
            text = archive.read(_DOCUMENT)
            if not isinstance(plain := json.loads(text), dict) or plain.get("format") != _FORMAT:
                raise ValueError("It is not a project; save one from the workbench.")
            check_version(plain.get("version"), _VERSION)

            def loaded(value: dict[str, Any]) -> Any:
                if "$spectra" in value:
                    return spectra_from_json(value["$spectra"], tuple(value["files"]))
                if "$array" in value:
                    with archive.open(value["$array"]) as stream:
                        return np.lib.format.read_array(stream, allow_pickle=False)
                return np.array(value["$text"], object) if "$text" in value else value

            return dict(json.loads(text, object_hook=loaded))
