from pathlib import Path

import pytest

pytest_plugins = ["tests.support.fixtures", "tests.support.files"]


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder
