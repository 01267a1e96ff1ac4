import gc
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

# Before napari is imported, so that the user's own settings are neither read nor changed.
_home = tempfile.TemporaryDirectory(prefix="kerneldetect-tests-")
os.environ["XDG_CONFIG_HOME"] = os.environ["XDG_CACHE_HOME"] = _home.name
os.environ.pop("QT_QPA_PLATFORM", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _small_heap():
    """napari collects garbage whenever a layer goes, and would each time search all that is old."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which is not part of the project."""
    folder = Path(os.environ.get("KERNELDETECT_DATA", Path(__file__).parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip(f"the real data is not in {folder}; set KERNELDETECT_DATA")
    return folder


@pytest.fixture(scope="session")
def scenes(data):
    return data / "scenes"


@pytest.fixture
def rng():
    return np.random.default_rng(0)
