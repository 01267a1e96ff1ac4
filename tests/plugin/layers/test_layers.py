"""From layers to arrays and back, through the scripting functions."""

import dask.array
import numpy as np
import pytest
from support import scene

from napari_kerneldetect import core
from napari_kerneldetect.plugin import (
    classify_in_viewer,
    cube_from_layer,
    detect_in_viewer,
    mask_from_layer,
)
from napari_kerneldetect.plugin.layers import Scene, add_pixels

CUBE, DRAWN, OTHER = scene()
STACK = CUBE.transpose(2, 0, 1)
ROWS, COLS = np.indices(DRAWN.shape)
BOX = np.array([(3.5, 4.5), (3.5, 6.5), (5.5, 6.5), (5.5, 4.5)])
SHAPES = {
    "rectangle": (BOX, DRAWN),
    "polygon": ([(2, 2), (2, 9), (9, 2)], (ROWS >= 2) & (COLS >= 2) & (ROWS + COLS <= 11)),
    "ellipse": (
        [(5, 7), (5, 21), (15, 21), (15, 7)],
        ((ROWS - 10) / 5) ** 2 + ((COLS - 14) / 7) ** 2 <= 1,
    ),
    "line": ([(-5, -5), (6, 6)], (ROWS == COLS) & (ROWS <= 6)),
    "path": ([(2, 3), (2, 40), (9, 40)], (ROWS == 2) & (COLS >= 3)),
}
TRANSFORMS = [
    {},
    {"scale": (1, 0.3, 2.5), "translate": (0, 100, -40)},
    {"rotate": 35, "scale": (1, 2, 2)},
    {"affine": [[1, 0, 0, 0], [0, 1, 0.4, 9], [0, -0.2, -1, 3], [0, 0, 0, 1]]},
]


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_samples_do_not_depend_on_transforms_or_the_view(model, kind, transform):
    vertices, expected = SHAPES[kind]
    image = model.add_image(STACK, **transform)
    shapes = model.add_shapes(ndim=2, scale=(2, 2), translate=(5, -3), rotate=10)
    shapes.add(
        [shapes.world_to_data(image.data_to_world((0, *v))[1:]) for v in vertices], shape_type=kind
    )
    for order in ((0, 1, 2), (0, 2, 1), (2, 0, 1)):
        model.dims.order = order
        np.testing.assert_array_equal(mask_from_layer(model, shapes), expected)


@pytest.mark.parametrize("kind", ["rectangle", "ellipse", "polygon"])
def test_a_shape_smaller_than_a_pixel_selects_it(model, kind):
    model.add_image(STACK)
    shapes = model.add_shapes([BOX / 20 + (7, 8)], shape_type=kind)
    assert np.argwhere(mask_from_layer(model, shapes)).tolist() == [[7, 8]]


def test_other_kinds_of_drawing(model):
    model.add_image(STACK, scale=(1, 2, 2), units=("pixel", "um", "um"))
    on_one_band = np.zeros(STACK.shape, int)
    on_one_band[7] = DRAWN
    layers = [
        model.add_shapes([np.column_stack([np.full(4, 3), 2 * BOX])], units=("pixel", "um", "um")),
        model.add_shapes([2000 * BOX], units=("nm", "nm")),
        model.add_points([*(2 * np.argwhere(DRAWN) + 0.4), (-9, 0)], units=("um", "um")),
        model.add_labels(on_one_band, scale=(1, 2, 2), units=("pixel", "um", "um")),
        model.add_labels(
            DRAWN[2:].repeat(2, axis=0), scale=(1, 2), translate=(3.6, 0), units=("um", "um")
        ),
    ]
    for layer in layers:
        np.testing.assert_array_equal(mask_from_layer(model, layer), DRAWN)


@pytest.mark.parametrize("kind", ["shapes", "points", "labels"])
@pytest.mark.parametrize("hole", [False, True])
def test_an_object_is_added_to_a_drawing_exactly(model, kind, hole):
    image = model.add_image(STACK, scale=(1, 3, 3))
    mask = SHAPES["ellipse"][1] | (ROWS == COLS + 12) & (ROWS == 0)
    mask[4, 13], mask[10, 14] = True, not hole
    layer = (
        model.add_labels(np.zeros((72, 90), int))
        if kind == "labels"
        else getattr(model, f"add_{kind}")(ndim=2)
    )
    add_pixels(layer, Scene.of(image).grid, mask)
    np.testing.assert_array_equal(mask_from_layer(model, layer), mask)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_the_result_lies_on_the_cube_and_is_updated(model, transform):
    image = model.add_image(STACK, units=("pixel", "mm", "mm"), **transform)
    layer = detect_in_viewer(model, "kasd", target=DRAWN)
    np.testing.assert_array_equal(layer.data, core.detect(CUBE, "kasd", target=DRAWN))
    np.testing.assert_allclose(layer.data_to_world((7, 11)), image.data_to_world((0, 7, 11))[1:])
    assert (layer.name, layer.units, layer.colormap.name) == ("kasd", image.units[1:], "inferno")
    assert layer.metadata["kerneldetect"]["detector"]["target_rank"] == 6
    assert detect_in_viewer(model, "kasd", target=OTHER, max_area=9) is layer
    assert (len(model.layers), layer.metadata["kerneldetect"]["max_area"]) == (2, 9)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (dask.array.from_array(STACK, (4, 10, 10)), {}),
        ([STACK, STACK[:, ::2, ::2]], {}),
        (CUBE, {"band_axis": 2}),
        (CUBE.transpose(0, 2, 1), {"band_axis": -2}),
        (np.stack([0 * STACK, STACK, 0 * STACK]), {}),
    ],
    ids=["dask", "multiscale", "bands last", "bands between", "time series"],
)
def test_any_image_layer_will_do(model, data, options):
    model.add_image(data)
    model.add_shapes([BOX], name="target")
    layer = detect_in_viewer(model, "smf", target="target", **options)
    np.testing.assert_allclose(layer.data, core.detect(CUBE, "smf", target=DRAWN), atol=1e-5)


def test_a_time_series_is_read_at_the_visible_point(model):
    model.add_image(np.stack([STACK, STACK + 1, STACK + 2]), scale=(5, 1, 1, 1))
    model.dims.set_point(0, 10)
    np.testing.assert_array_equal(cube_from_layer(model).data, CUBE + 2)


def test_a_bands_last_layer_keeps_its_result_in_view_on_every_band(model):
    model.add_image(CUBE)
    model.dims.order = (2, 0, 1)
    layer = detect_in_viewer(model, "rx", band_axis=2)
    for band in (0, 5, 11):
        model.dims.set_point(2, band)
        assert layer.get_value((4, 5, band), world=True) == core.detect(CUBE, "rx")[4, 5]


def test_two_cubes_keep_their_own_results(model):
    model.add_image(STACK, name="a")
    model.add_image(STACK[:, ::-1], name="b")
    with pytest.raises(ValueError, match="several cubes"):
        detect_in_viewer(model, "rx")
    first, second = (detect_in_viewer(model, "rx", cube=name) for name in "ab")
    np.testing.assert_allclose(first.data, second.data[::-1], rtol=1e-4)


def test_mistakes_leave_no_layer(model):
    model.add_image(STACK)
    model.add_shapes(name="empty")
    model.add_shapes([BOX + 100], name="outside")
    for name, message in {
        "empty": "is empty",
        "outside": "outside the image",
        "x": "No layer",
        "STACK": "not a drawing",
    }.items():
        with pytest.raises(ValueError, match=message):
            detect_in_viewer(model, "ksmf", target=name)
    assert len(model.layers) == 3


def test_classes_from_one_drawing_each(model):
    model.add_image(STACK)
    model.add_shapes([[(10, 0), (14, 29)]], name="ground")
    model.add_shapes([BOX], name="thing")
    layer = classify_in_viewer(model, ["ground", "thing"], "lda", features=True, confidence=True)
    np.testing.assert_array_equal(layer.data, 1 + (DRAWN | OTHER))
    assert model.layers["lda features"].data.shape == (1, 24, 30)
    assert model.layers["lda confidence"].data.min() >= 0.5
    assert classify_in_viewer(model, method="kpca", components=3).data.shape == (3, 24, 30)


@pytest.mark.parametrize("kind", ["labels", "points", "shapes"])
def test_a_drawing_in_a_time_series_counts_at_its_own_time(model, kind):
    image = model.add_image(np.stack([STACK] * 3), scale=(5, 1, 1, 1))
    empty = np.zeros(image.data.shape, int) if kind == "labels" else None
    options = {} if kind == "labels" else {"ndim": 4}
    layer = getattr(model, f"add_{kind}")(empty, scale=(5, 1, 1, 1), **options)
    for time, mask in ((0, DRAWN), (10, OTHER)):
        model.dims.set_point(0, time)
        add_pixels(layer, Scene.of(image, dims=model.dims).grid, mask)
    for time, mask in ((0, DRAWN), (5, 0 * DRAWN), (10, OTHER)):
        model.dims.set_point(0, time)
        np.testing.assert_array_equal(mask_from_layer(model, layer), mask)


def test_painted_time_points_are_not_merged(model):
    model.add_image(np.stack([STACK] * 2))
    painted = np.zeros((2, *STACK.shape), int)
    painted[0, 3], painted[1, 7] = DRAWN, OTHER
    model.add_labels(painted, name="target")
    model.dims.set_point(0, 1)
    np.testing.assert_array_equal(mask_from_layer(model, "target"), OTHER)


@pytest.mark.parametrize("how", ["brush", "array"])
def test_a_corrected_class_map_is_never_overwritten(model, how):
    model.add_image(STACK)
    training = DRAWN + 2 * (ROWS == 12)
    first = classify_in_viewer(model, training, "lda")
    assert classify_in_viewer(model, training, "lda") is first
    if how == "brush":
        first.paint((20, 3), 9)
    else:
        first.data[20, 3] = 9
    corrected = first.data.copy()
    second = classify_in_viewer(model, training, "lda")
    np.testing.assert_array_equal(first.data, corrected)
    assert (first in model.layers, second.data.max(), second.name) == (True, 2, "lda classes")
