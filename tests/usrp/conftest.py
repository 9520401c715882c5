import pytest
from virtual_usrp import Recording, virtual_driver  # noqa: F401


@pytest.fixture
def recording(tmp_path):
    return Recording(tmp_path / "given")
