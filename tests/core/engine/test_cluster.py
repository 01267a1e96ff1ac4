"""Dask arrays, and a real cluster of separate processes on loopback."""

import os
import signal

import dask.array
import numpy as np
import pytest
from support import DETECTORS, assert_same, scene, write_envi

from napari_kerneldetect import cli, core, io


@pytest.mark.parametrize("name", DETECTORS)
def test_dask_arrays(name):
    cube, drawn, _ = scene()
    lazy = dask.array.from_array(cube, (7, 11, 5))
    assert_same(core.detect(lazy, name, target=drawn), core.detect(cube, name, target=drawn))


def test_a_cluster_gives_the_local_results_even_when_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    cube, drawn, _ = scene(200, 700)
    header = write_envi(tmp_path / "a.img", cube.astype(np.float32), "bil")
    local, lazy = io.read_cube(header), io.read_cube(header, as_dask=True)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options |= {
        "n_workers": 2,
        "threads_per_worker": 1,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    # A client that closes under its own threads can leave Dask's default scheduler set.
    with dask.config.set(scheduler=None), distributed.LocalCluster(**options) as cluster:
        line = f"detect {header} -o {tmp_path}/a.tif --scheduler {cluster.scheduler_address}"
        assert cli.main(line.split()) == 0
        assert np.array_equal(
            io.read_cube(tmp_path / "a.tif").data[:, :, 0], core.detect(local, "krx")
        )
        assert cluster.scheduler.n_tasks > 9
        with distributed.Client(cluster) as client:
            for name, window in [("rx", None), ("kasd", None), ("ace", (3, 9))]:
                found, expected = (
                    core.detect(c, name, target=drawn, window=window) for c in (lazy, local)
                )
                assert np.array_equal(found, expected)
            for given in (
                None,
                {"a": drawn, "b": core.Spectra(-np.arange(12) % 3 - 2, absorption=True)},
            ):
                found, expected = (core.find(c, given) for c in (lazy, local))
                assert np.array_equal(found.scores, expected.scores)
                assert np.array_equal(found.labels, expected.labels)
            training, victims = np.zeros(drawn.shape, int), []
            training[::40, ::90], training[drawn] = 1, 2

            def kill_one(share):
                if share > 0.2 and victims:
                    os.kill(victims.pop(), signal.SIGKILL)

            for run in (
                lambda c, **how: core.detect(c, "krx", window=(3, 7), **how),
                lambda c, **how: core.find(c, {"a": drawn}, **how).scores,
                lambda c, **how: core.classify(c, training, "auto", **how).probabilities,
            ):
                try:
                    client.wait_for_workers(2, timeout=20)
                except TimeoutError:
                    # On a busy machine, Dask may give up on starting the killed worker again.
                    client.cluster.scale(len(client.cluster.worker_spec) + 1)
                    client.wait_for_workers(2, timeout=60)
                victims += list(client.run(os.getpid).values())[:1]
                found = run(lazy, progress=kill_one)
                assert not victims
                assert np.array_equal(found, run(local))

            def lose_all(share):
                if share > 0.5:
                    client.close()

            with pytest.raises(ConnectionError, match="cluster was lost"):
                core.detect(lazy, "krx", window=(3, 7), progress=lose_all)
