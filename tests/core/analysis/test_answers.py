"""Thresholds, objects and evaluation."""

import numpy as np
import pytest
from skimage.measure import label, regionprops
from sklearn import metrics
from support import scene

from napari_kerneldetect import core


@pytest.fixture(scope="module")
def gaussian():
    random = np.random.default_rng(0)
    return random.normal(size=(2, 300, 300, 8)) @ random.normal(size=(8, 8)) + 20


@pytest.mark.parametrize("name", ["rx", "smf", "cem", "osp", "asd"])
@pytest.mark.parametrize("rate", [0.05, 0.005])
def test_the_analytic_rate_is_the_one_obtained(gaussian, name, rate):
    model = core.fit(gaussian[0], name, target=20 + 3 * np.eye(8)[:2])
    scores = model.score(gaussian[1])
    level = core.Threshold("analytic-rate", rate).level(scores, null=model.null_distribution)
    assert (scores >= level).mean() == pytest.approx(rate, rel=0.15)


@pytest.mark.parametrize("name", ["krx", "ksmf", "msd"])
def test_the_empirical_rate_holds_on_fresh_background(gaussian, name):
    region = np.zeros((300, 300), bool)
    region[:150] = True
    rule = core.Threshold("false-alarm-rate", 0.01)
    result = core.Recipe(name, target=np.full(8, 23), background=region, threshold=rule).run(
        gaussian[0]
    )
    assert (result.scores[region] >= result.level).sum() == 450
    assert (result.model.score(gaussian[1]) >= result.level).mean() == pytest.approx(0.01, rel=0.2)
    assert result.portable().threshold == core.Threshold("value", result.level)


@pytest.mark.parametrize(
    ("name", "options"), [("krx", {}), ("rx", {"max_area": 9}), ("rx", {"window": (3, 9)})]
)
def test_no_analytic_rate_without_a_null_distribution(name, options):
    recipe = core.Recipe(name, threshold=core.Threshold("analytic-rate", 0.01), **options)
    with pytest.raises(ValueError, match="empirical"):
        recipe.run(scene()[0]).detections()


def test_ties_and_gaps_never_exceed_the_share():
    scores = np.array([[np.nan, 1, 2, 2, 2, 3, np.nan]])
    assert (scores >= core.Threshold("top-percent", 60).level(scores)).sum() == 1
    assert (scores >= core.Threshold("top-percent", 100).level(scores)).sum() == 5


def test_objects_agree_with_scikit_image(rng):
    scores = rng.random((40, 50))
    place = core.Georeference((2, 0, 100, 0, -2, 900))
    found = core.find_objects(scores, 0.8, min_area=2, max_area=6, georeference=place)
    regions = [r for r in regionprops(label(scores >= 0.8), scores) if 2 <= r.area <= 6]
    regions.sort(key=lambda region: -region.intensity_max)
    assert found.table["area"].tolist() == [region.area for region in regions]
    np.testing.assert_allclose(found.table["mean"], [region.intensity_mean for region in regions])
    row, col = found.table["row"], found.table["col"]
    assert (
        scores[row, col].tolist()
        == found.table["peak"].tolist()
        == [r.intensity_max for r in regions]
    )
    assert found.labels[row, col].tolist() == found.table["id"].tolist()
    assert (found.table["x"][0], found.table["y"][0]) == (101 + 2 * col[0], 899 - 2 * row[0])
    assert len(core.find_objects(scores, 2)) == 0


def test_evaluation_with_ties_gaps_and_exclusions(rng):
    truth, exclude, gaps = rng.random((3, 30, 30)) < 0.1
    scores = np.where(gaps, np.nan, (rng.normal(size=(30, 30)) + truth).round())
    found, kept = core.evaluate(scores, truth, exclude=exclude), ~exclude & ~gaps
    pairs = scores[kept & truth][:, None] - scores[kept & ~truth]
    assert found.auc == pytest.approx((pairs > 0).mean() + (pairs == 0).mean() / 2)
    assert found.auc == pytest.approx(metrics.roc_auc_score(truth[kept], scores[kept]))
    assert found.average_precision == pytest.approx(
        metrics.average_precision_score(truth[kept], scores[kept])
    )


def test_false_alarms_detection_rates_and_halo():
    scores, truth = [[9, 0, 0, 5, 0, 0, 8, 1, 0, 0, 7, 6]], [[1, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0]]
    exact = core.evaluate(scores, truth)
    assert exact.false_alarms.tolist() == [0, 4]
    assert (exact.detection_rate(0.39), exact.detection_rate(0.4)) == (0.5, 1)
    assert core.evaluate(scores, truth, halo=1).false_alarms.tolist() == [0, 0]
    with pytest.raises(ValueError, match="No truth pixel"):
        core.evaluate(scores, truth, exclude=truth)


def test_comparison_is_ranked_by_auc():
    cube, drawn, other = scene()
    results = core.compare(cube, ["osp", "ksmf"], target=drawn)
    assert np.array_equal(results["ksmf"].scores, core.detect(cube, "ksmf", target=drawn))
    found = {
        "reversed": core.evaluate(-results["ksmf"].scores, other),
        "ksmf": core.evaluate(results["ksmf"].scores, other),
    }
    assert core.ranking(found)["detector"] == ["ksmf", "reversed"]


def test_accuracy_agrees_with_scikit_learn(rng):
    labels, truth = rng.integers(1, 5, (20, 20)), rng.integers(0, 5, (20, 20))
    training = rng.random((20, 20)) < 0.2
    kept = (truth > 0) & ~training
    found, pair = core.accuracy(labels, truth, exclude=training), (truth[kept], labels[kept])
    assert found.kappa == pytest.approx(metrics.cohen_kappa_score(*pair))
    assert found.overall == pytest.approx(metrics.accuracy_score(*pair))
    assert np.array_equal(found.confusion, metrics.confusion_matrix(*pair))
    np.testing.assert_allclose(found.per_class, metrics.recall_score(*pair, average=None))


@pytest.mark.parametrize(
    ("name", "rule", "options"),
    [(name, "false-alarm-rate", {}) for name in ("rx", "smf", "asd", "krx", "ksmf", "paper-krx")]
    + [(name, "analytic-rate", {}) for name in ("rx", "smf", "cem", "asd")]
    + [("rx", "false-alarm-rate", {"max_area": 20})],
)
def test_a_rate_holds_outside_a_small_drawn_background(name, rule, options):
    cube = 20 + np.random.default_rng(1).normal(size=(120, 100, 150))
    region = np.zeros((120, 100), bool)
    region[40:65, 30:60] = True
    threshold = core.Threshold(rule, 0.05)
    target = 20 + 5 * np.eye(150)[0]
    recipe = core.Recipe(name, target=target, background=region, threshold=threshold, **options)
    result = recipe.run(cube)
    assert (result.scores[~region] >= result.level).mean() == pytest.approx(0.05, rel=0.4)


def test_a_rate_is_measured_on_background_spectra_as_on_their_mask():
    cube, drawn, _ = scene()
    region, rule = np.tri(*drawn.shape, dtype=bool), core.Threshold("false-alarm-rate", 0.05)
    first, second = (
        core.Recipe("rx", background=given, threshold=rule).run(cube).level
        for given in (region, cube[region])
    )
    assert first == pytest.approx(second, rel=0.05)


def test_masked_scores_are_left_out():
    assert core.evaluate(np.ma.masked_equal([[1, 9, 2]], 9), [[0, 0, 1]]).auc == 1


def test_a_tie_counts_as_a_false_alarm_and_as_a_detection():
    scores, truth = [[5, 0, 5, 0, 5, 0, 7]], [[1, 0, 0, 0, 0, 0, 1]]
    found = core.evaluate(scores, truth)
    assert found.false_alarms.tolist() == [2, 0]
    assert (found.detection_rate(0.39), found.detection_rate(0.4)) == (0.5, 1)
    assert core.find_objects(scores, 5).table["col"].tolist() == [6, 0, 2, 4]


@pytest.mark.parametrize(
    ("percent", "count"), [(10, 1), (20, 1), (39, 1), (40, 4), (90, 4), (100, 10)]
)
@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
def test_tied_pixels_pass_or_fail_together(percent, count, dtype):
    scores = np.array([[3, 2, 2, 2, 1, 1, 1, 1, 1, 1]], dtype)
    assert (scores >= core.Threshold("top-percent", percent).level(scores)).sum() == count


def test_a_rate_too_small_to_measure_says_what_holds(gaussian):
    region, rule = np.zeros((300, 300), bool), core.Threshold("false-alarm-rate", 1e-5)
    region[0, :199] = True
    result = core.Recipe("rx", background=region, threshold=rule).run(gaussian[0])
    assert result.notes[-1].endswith(
        "on 199 pixels. The threshold lies above them all, which vouches only for 0.005."
    )
    for call in (
        result.detections,
        lambda: result.level,
        lambda: rule.level(result.scores, background=region),
    ):
        with pytest.warns(UserWarning, match="vouches only for 0.005"):
            call()
    enough = core.Threshold("false-alarm-rate", 0.01)
    assert core.Recipe("rx", background=region, threshold=enough).run(gaussian[0]).notes == ()
