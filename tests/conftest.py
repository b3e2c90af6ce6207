import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real records, with `rivers`, `exports` and `originals` in it."""
    folder = os.environ.get("HYDROQR_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HYDROQR_TEST_DATA does not name a folder of real records")
    return Path(folder).resolve()
