import numpy as np
import pmt
import pytest
from gnuradio.crmoop.blocks.runtime import vectors

VALUES = np.array([0, 1.5, -2.25, 200])


@pytest.mark.parametrize("size", [0, 4])
@pytest.mark.parametrize(
    "array", [VALUES, VALUES.astype(np.complex64) * (1 - 2j), np.abs(VALUES).astype(np.uint8)]
)
def test_it_writes_what_gnu_radio_would(array, size):
    assert pmt.equal(vectors.to_pmt(array[:size]), pmt.to_pmt(array[:size]))


@pytest.mark.parametrize("kind", [np.uint8, np.float32, np.float64, np.complex64, np.complex128])
def test_it_reads_what_gnu_radio_wrote(kind):
    array = (np.abs(VALUES) * (1 + 2j if np.dtype(kind).kind == "c" else 1)).astype(kind)
    assert vectors.from_pmt(pmt.to_pmt(array)).tolist() == array.tolist()


@pytest.mark.parametrize("kind", [np.uint8, ">f8", int, np.complex128])
def test_any_layout_is_written_in_order_and_what_is_read_is_a_copy(kind):
    array = np.arange(24).reshape(4, 6).astype(kind).T[::2]
    vector = vectors.to_pmt(array)
    vectors.from_pmt(vector)[:] = 0
    assert pmt.to_python(vector).tolist() == array.ravel().tolist()
