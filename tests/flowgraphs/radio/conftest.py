import pytest
from gnuradio.crmoop.solver import warm_up
from virtual_usrp import Recording, virtual_driver  # noqa: F401


@pytest.fixture(scope="session")
def compiled_solver():
    """Numba's first compilation is slow. Done here, it is in the cache before any deadline runs."""
    warm_up()


@pytest.fixture
def recording(tmp_path):
    return Recording(tmp_path / "emitted")
