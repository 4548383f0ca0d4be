import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(2019)


@pytest.fixture
def real_data():
    folder = os.environ.get("CUMULANTS_REAL_DATA")
    if not folder:
        pytest.skip("set CUMULANTS_REAL_DATA to the folder of real data files")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
