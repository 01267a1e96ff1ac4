"""Detection quality on the real scenes."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_kerneldetect import core, io

from . import protocols
from .protocols import FILL, Method, means, ours, run, spectral_python
from .scenes import PUBLISHED, SCENES
from .tables import show

TWINS = ("smf", "asd", "osp", "msd", "cem")
Results = dict[str, dict[str, list[core.Evaluation]]]


def trimmed(name: str, **options: float) -> Method:
    """Return a linear detector with a trimmed background, and a small ridge where it takes one."""
    ridge = {"ridge": 1e-5} if "ridge" in core.DETECTORS[name].defaults else {}
    return ours(core.Detector(name, **ridge, **options))


def tuned(name: str, **options: float) -> Method:
    def method(cube: np.ndarray, target: np.ndarray) -> np.ndarray:
        detector = core.tune(cube, name, target=target, **options).detector
        return core.detect(cube, detector, target=target, **options)

    return method


def _anomalies(folder: Path) -> Results:
    methods = {
        "Spectral Python `rx`": spectral_python("rx"),
        "`rx`": ours("rx"),
        "`rx`, trimmed": trimmed("rx", trim=0.05),
        "`rx`, trimmed, `contrast=17`": trimmed("rx", trim=0.05, contrast=17),
        "`rx`, window (5, 21)": ours("rx", window=(5, 21)),
        "`paper-krx`": ours("paper-krx"),
        "`paper-krx`, window (5, 13)": ours("paper-krx", window=(5, 13)),
        "`krx`, `contrast=0`": ours(core.Detector("krx", contrast=0)),
        "`krx`": ours("krx"),
        "`krx`, window (5, 13)": ours("krx", window=(5, 13)),
        "`krx`, `max_area=150`": ours("krx", max_area=150),
    }
    found = {
        name: run(protocols.anomaly, method, folder, SCENES) for name, method in methods.items()
    }
    # One seed can be lucky by more than the published methods differ.
    others = [
        run(protocols.anomaly, ours(core.Detector("krx", seed=seed), max_area=150), folder, SCENES)
        for seed in range(1, 5)
    ]
    found["the same, mean of four other seeds"] = {
        scene: [each[scene][0] for each in others] for scene in SCENES
    }
    rows = (
        [name, *means(each), f"{means({scene: each[scene] for scene in PUBLISHED})[0]:.4f}"]
        for name, each in found.items()
    )
    show("Anomalies", ["detector", "AUC", "AP", "AUC, five published scenes"], rows)
    return {
        name: found[name]
        for name in ("`rx`", "`rx`, trimmed", "`paper-krx`", "`krx`", "`krx`, `max_area=150`")
    }


def _targets(folder: Path) -> Results:
    methods = {f"Spectral Python `{n}`": spectral_python(n) for n in ("matched_filter", "ace")}
    methods["`sam`"] = ours("sam")
    for name in TWINS:
        methods[f"`{name}`"] = ours(name)
        methods[f"`{name}`, anomalies trimmed"] = trimmed(name, trim=0.05)
        methods[f"`{name}`, targets trimmed"] = ours(core.Detector(name, trim_targets=0.01))
        methods[f"`k{name}`"] = ours(f"k{name}")
    methods["`ksmf`, tuned"] = tuned("ksmf")
    methods |= {f"`{name}`": ours(name) for name in core.PRESETS if name != "paper-krx"}
    recentred = replace(core.PRESETS["paper-ksmf-gaussian"], centring="background")
    methods["`paper-ksmf-gaussian`, our centring"] = ours(recentred)
    found, loosely = {}, partial(protocols.target, loose=True)

    def rows() -> Iterator[list[object]]:
        for name, method in methods.items():
            found[name] = run(protocols.target, method, folder, SCENES)
            slow = "paper" in name or "tuned" in name
            yield [
                name,
                *means(found[name]),
                *(("", "") if slow else means(run(loosely, method, folder, SCENES))),
            ]

    show("Targets", ["detector", "AUC", "AP", "AUC, loose outline", "AP, loose outline"], rows())
    return {name: found[name] for name in ("`smf`", "`asd`", "`paper-kasd`", "`ksmf`", "`kasd`")}


def _subpixel(folder: Path) -> Results:
    methods = {"Spectral Python `matched_filter`": spectral_python("matched_filter")}
    methods |= {f"`{name}`": ours(name) for name in ("smf", "asd", "ksmf")}
    methods["`smf`, targets trimmed"] = ours(core.Detector("smf", trim_targets=0.01))
    methods |= {f"`k{name}`, `fill={FILL}`": ours(f"k{name}", fill=FILL) for name in TWINS}
    found = {
        name: run(protocols.subpixel, method, folder, SCENES) for name, method in methods.items()
    }
    show("Sub-pixel targets", ["detector", "AUC", "AP"], ([n, *means(r)] for n, r in found.items()))
    return {name: found[name] for name in ("`smf`", "`asd`", "`ksmf`", f"`ksmf`, `fill={FILL}`")}


def _by_scene(anomalies: Results, targets: Results) -> None:
    columns = {name: anomalies[name] for name in ("`rx`", "`krx`")}
    columns |= {name: targets[name] for name in ("`smf`", "`ksmf`", "`asd`", "`kasd`")}
    rows = (
        [
            scene,
            *(
                "{:.3f} / {:.2f}".format(*means({scene: c[scene]})) if scene in c else ""
                for c in columns.values()
            ),
        ]
        for scene in SCENES
    )
    show("AUC / AP by scene", ["scene", *columns], rows)


def _libraries(folder: Path) -> None:
    from scipy.io import loadmat

    hysu = io.read_cube(folder / "dlr-hysu/full.tif")
    field = io.read_spectra(folder / "dlr-hysu/library-field-svc.txt")
    masks = loadmat(folder / "dlr-hysu/masks.mat")["materials"]
    muufl = io.read(folder / "muufl-target-36x36.mat")

    def row(name: str) -> list[object]:
        each = [
            core.evaluate(core.detect(hysu, name, target=field.select(at)), masks[..., at])
            for at in range(5)
        ]
        scores = core.detect(muufl.cube, name, target=muufl.spectra)
        alarms = core.evaluate(scores, muufl.maps["gtImg_sub"], halo=2).false_alarms
        return [f"`{name}`", *means({"": each}), ", ".join(map(str, sorted(alarms)))]

    heading = ["detector", "HySU AUC", "HySU AP", "MUUFL false alarms for each target"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The spectra were taken as")
        show(
            "Spectra from outside the image",
            heading,
            map(row, ["sam", *(k + n for n in TWINS for k in ("", "k"))]),
        )


def _plot(panels: dict[str, Results], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, rates = Figure(figsize=(12, 3.8), layout="constrained"), np.geomspace(1e-4, 1, 200)
    for axes, (title, results) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        for name, scenes in results.items():
            curves = [
                np.mean([[e.detection_rate(r) for r in rates] for e in each], 0)
                for each in scenes.values()
            ]
            axes.semilogx(rates, np.mean(curves, axis=0), label=name.replace("`", ""))
        axes.set(title=title, xlabel="false-alarm rate", ylabel="detection rate, mean of scenes")
        axes.label_outer()
        axes.legend(loc="lower right", fontsize="small")
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=90)


def report(folder: Path, plot: Path | None) -> None:
    panels = {"Anomalies": _anomalies(folder), "Targets": _targets(folder)}
    _by_scene(*panels.values())
    panels["Sub-pixel targets"] = _subpixel(folder)
    _libraries(folder)
    if plot:
        _plot(panels, plot)
