"""Carrying a list's ids and corrections over to another run on the same cube."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..analysis import Detections, outline_columns
from ..types import Array
from ._corrections import REJECTED, Corrections, Strokes
from ._object_list import ObjectList
from ._tables import Table, select_rows, stack_tables


def merge_run(
    objects: ObjectList, run: ObjectList, sought: Collection[str]
) -> tuple[ObjectList, dict[int, int]]:
    """Merge a new `run` into a list. Also return the run's id for each id of the merged list.

    Corrected objects stay as they are. Any other keeps its id if it has the same material, and
    shares over half of its old and new pixels together.
    """
    new = run.candidates
    old_labels, old_table = objects.candidates.labels.copy(), objects.candidates.table
    for row, pixels in objects.displaced:
        old_labels.flat[pixels] = row["id"][0]
        old_table = stack_tables(old_table, row)
    matches, displaced = _matches(objects, Detections(old_labels, old_table), new, sought)
    corrected_ids = (objects.corrected & set(old_table["id"].tolist())) - displaced

    corrected_labels = np.where(np.isin(old_labels, [*corrected_ids]), old_labels, 0)
    taken = corrected_labels > 0
    taken.flat[objects.corrections.strokes.pixels] = True
    areas = np.bincount(new.labels.ravel())
    covered = np.bincount(new.labels[taken], minlength=len(areas))
    list_ids, highest_id = np.zeros(len(areas), np.int32), objects.highest_id
    run_ids = {list_id: run_id for run_id, list_id in matches.items() if list_id in corrected_ids}
    for run_id in sorted(new.table["id"].tolist()):
        if matches.get(run_id) not in corrected_ids and 2 * covered[run_id] < areas[run_id]:
            highest_id += run_id not in matches
            list_ids[run_id] = matches.get(run_id, highest_id)
            run_ids[int(list_ids[run_id])] = run_id

    labels = np.where(corrected_labels > 0, corrected_labels, list_ids[new.labels] * ~taken)
    stays = list_ids[new.table["id"]] > 0
    table = select_rows(new.table | {"id": list_ids[new.table["id"]]}, stays)
    cut = np.flatnonzero(covered[new.table["id"]][stays])
    for name, values in outline_columns(labels, table["id"][cut], new.georeference).items():
        table[name][cut] = values
    if "edited" in old_table:
        table["edited"] = np.zeros(len(table["id"]), bool)
    table = stack_tables(table, select_rows(old_table, np.isin(old_table["id"], [*corrected_ids])))
    displaced_objects = tuple(
        (select_rows(old_table, old_table["id"] == number), np.flatnonzero(old_labels == number))
        for number in displaced
    )
    candidates = replace(new, labels=labels, table=table)
    # A recipe's stored verdicts apply to the objects that they were given on.
    recipe_verdicts = {
        list_id: run.corrections.verdicts.get(run_id, "")
        for list_id, run_id in run_ids.items()
        if list_id not in corrected_ids
    }
    corrections = objects.corrections.with_texts("verdicts", recipe_verdicts)
    merged = ObjectList(candidates, corrections, highest_id, displaced=displaced_objects)
    return replace(merged, history=objects.history), run_ids


def _matches(
    objects: ObjectList, old: Detections, new: Detections, sought: Collection[str]
) -> tuple[dict[int, int], set[int]]:
    """Return the old id of each new object that matches one, and the displaced old ids."""
    old_names, new_names = _materials(old.table), _materials(new.table)
    old_areas, new_areas = np.bincount(old.labels.ravel()), np.bincount(new.labels.ravel())
    corrections = objects.corrections
    rejected = {number for number, verdict in corrections.verdicts.items() if verdict == REJECTED}
    rejected = (rejected & set(old_names)) - objects.edited - set(corrections.comments)
    matches, displaced = {}, {number for number in rejected if old_names[number] not in sought}
    both = (old.labels > 0) & (new.labels > 0)
    # Each pair is one number, as NumPy takes many times as long to sort columns.
    pairs = old.labels[both].astype(int) * len(new_areas) + new.labels[both]
    pairs, counts = np.unique(pairs, return_counts=True)
    for pair, shared in zip(pairs.tolist(), counts.tolist(), strict=True):
        old_id, new_id = divmod(pair, len(new_areas))
        if old_names[old_id] == new_names[new_id]:
            # Over half of their union, so that a merged object is a new one.
            if 3 * shared > old_areas[old_id] + new_areas[new_id]:
                matches[new_id] = old_id
        elif old_id in rejected and 2 * shared > old_areas[old_id]:
            # A rejection as one material is no evidence against another material.
            displaced.add(old_id)
    return matches, displaced - set(matches.values())


def _materials(table: Table) -> dict[int, str]:
    return dict(zip(table["id"].tolist(), table["material"], strict=True))


def renumbered_as_run(
    objects: ObjectList, run_ids: dict[int, int], taken: Collection[int]
) -> tuple[ObjectList, dict[int, int]]:
    """Return a list under its run's own ids, as in that run's files, and each old id's new one.

    An object that the run does not have keeps its id, unless the run has `taken` that id.
    The history is dropped.
    """
    corrections, strokes = objects.corrections, objects.corrections.strokes
    new_ids, highest_id = dict(run_ids), max([objects.highest_id, *taken])
    for number in sorted(objects.corrected - set(run_ids)):
        highest_id += number in taken
        new_ids[number] = highest_id if number in taken else number
    by_id = np.zeros(objects.highest_id + 1, np.int32)
    by_id[[*new_ids]] = [*new_ids.values()]

    def with_new_ids(table: Table) -> Table:
        return table | {"id": by_id[table["id"]]}

    verdicts, comments, materials = (
        {new_ids[number]: text for number, text in texts.items()}
        for texts in (corrections.verdicts, corrections.comments, corrections.materials)
    )
    strokes = Strokes(strokes.pixels, by_id[strokes.ids], by_id[strokes.before])
    labels: Array = by_id[objects.candidates.labels]
    candidates = replace(
        objects.candidates, labels=labels, table=with_new_ids(objects.candidates.table)
    )
    displaced = tuple((with_new_ids(row), pixels) for row, pixels in objects.displaced)
    drawn = frozenset(new_ids[number] for number in corrections.drawn)
    corrections = Corrections(verdicts, comments, materials, strokes, drawn)
    return ObjectList(candidates, corrections, highest_id, displaced=displaced), new_ids
