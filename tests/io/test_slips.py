"""Slips in files that were saved again, and maps that stretch the ground."""

import json

import numpy as np
import pytest
from rasterio.warp import transform

from napari_kerneldetect import core, io
from napari_kerneldetect.core.internal import square_metres


def test_an_empty_column_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("nm,tile,grass\n500,0.1,\n600,0.2,\n700,0.3,\n")
    assert "empty, and were left out: grass" in " ".join(io.read_spectra(tmp_path / "a.csv").notes)


def test_a_word_for_the_first_wavelength_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("wavelength,a,b\nblue,698,603\n600,7,8\n700,9,6\n800,5,4\n")
    with pytest.raises(ValueError, match="'blue'"):
        io.read_spectra(tmp_path / "a.csv")


def test_classes_that_differ_only_in_spelling_are_named(tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"class": name},
            "geometry": {"type": "Point", "coordinates": [at + 0.5, 0.5]},
        }
        for at, name in enumerate(["Water", "water "])
    ]
    (path := tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    place = core.Georeference((1, 0, 0, 0, -1, 2), "EPSG:4326")
    with pytest.warns(UserWarning, match="differ only in case"):
        io.read_labels(path, like=core.Cube(np.ones((2, 2, 3)), georeference=place))


@pytest.mark.parametrize(
    ("crs", "share"), [("EPSG:3395", 0.3305), ("EPSG:3857", 0.3297), ("EPSG:32632", 1)]
)
def test_areas_are_those_on_the_ground(crs, share):
    # Mercator's maps stretch areas by about 1 / cos(latitude) squared.
    (x,), (y,) = transform("EPSG:4326", crs, [10], [55])
    place = core.Georeference((30, 0, x, 0, -30, y), crs)
    assert square_metres(place, np.array([3]), np.array([4]))[0] == pytest.approx(
        900 * share, 0.005
    )
    assert square_metres(place, np.empty(0), np.empty(0)).size == 0
