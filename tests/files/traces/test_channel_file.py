import io
import zlib
from pathlib import Path

import numpy as np
import pytest
from gnuradio.crmoop import Waveform
from gnuradio.crmoop.files.traces.channel_file import load_channel
from scipy.io import savemat

WAVEFORM = Waveform(12, 4, 1e6, 900e6, carriers=[-3, -2, -1, 1, 2, 3])
H = np.round(np.random.default_rng(0).normal(size=(3, 6, 2)) @ [1, 1j], 4)


def saved(writer, *args, **options):
    file = io.BytesIO()
    writer(file, *args, **options)
    return file.getvalue()


def table(spelling="{0.real}{0.imag:+}i", delimiter=",", rows=H):
    return "".join(delimiter.join(map(spelling.format, row)) + "\n" for row in rows)


def labelled(text):
    return "".join(f"{index},{line}\n" for index, line in enumerate(text.splitlines()))


@pytest.fixture
def load(tmp_path):
    def load(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_channel(tmp_path / name, WAVEFORM)

    return load


MANY_ROWS = {
    "plain.npy": saved(np.save, H),
    "wide.npy": saved(np.save, WAVEFORM.spread(H)),
    "fortran.NPY": saved(np.save, np.asfortranarray(H).astype(">c16")),
    "one antenna.npy": saved(np.save, H[:, :, None]),
    "no suffix": saved(np.save, H),
    "plain.mat": saved(savemat, {"H": H}),
    "format 4.mat": saved(savemat, {"H": H}, format="4"),
    "workspace.mat": saved(
        savemat,
        {"fs": 1e6, "carriers": WAVEFORM.carriers, "note": "abcdef", "H": H, "s": {"a": 1}},
        do_compression=True,
    ),
    "matlab.csv": table().replace("\n", "\r\n"),
    "python.csv": table("{}"),
    "savetxt.txt": saved(np.savetxt, H, header="measured"),
    "spaced.csv": table("{0.real} + {0.imag}*I", ", "),
    "excel.csv": table(delimiter=";").replace(".", ",").replace("-", "−").encode("utf-16"),
    "tabs.tsv": table(delimiter="\t"),
    "quoted.csv": table('"{0.real}{0.imag:+}i"').replace("\n", ",\n"),
    "title.csv": "Lab trace, 3 May\n\na,b,c,d,e,f\n" + table().replace("\n", "\n,,,,,\n"),
    "dated.csv": "2024-05-03\nRun,3,2024\n" + table(),
    "carriers.csv": "-3,-2,-1,1,2,3\n" + table(),
    "pandas.csv": ",0,1,2,3,4,5\n" + labelled(table("{}")),
    "times.csv": "Time (s),h1,h2,h3,h4,h5,h6\n" + labelled(table()),
    "parts.csv": ",".join(f"re{i},im{i}" for i in range(6)) + "\n" + table("{0.real},{0.imag}"),
}
ONE_ROW = {
    "vector.npy": saved(np.save, H[0]),
    "column.mat": saved(savemat, {"h": H[0]}, oned_as="column"),
    "row.csv": table(rows=H[:1]),
    "column.csv": table(rows=H[:1].T),
    "decimal commas.csv": table(rows=H[:1].T).replace(".", ","),
    "long.csv": "carrier,real,imag\n" + labelled(table("{0.real},{0.imag}", rows=H[:1].T)),
}


@pytest.mark.parametrize("name", MANY_ROWS)
def test_forms_of_a_trace(load, name):
    np.testing.assert_array_equal(load(name, MANY_ROWS[name]), H)


@pytest.mark.parametrize("name", ONE_ROW)
def test_forms_of_one_response(load, name):
    np.testing.assert_array_equal(load(name, ONE_ROW[name]), H[:1])


def test_real_numbers_are_amplitudes(load):
    for name, content in (("h.csv", "1,1,1,1,1,1"), ("h.mat", saved(savemat, {"h": np.ones(6, "u1")}))):
        channel = load(name, content)
        assert channel.dtype == complex and channel.tolist() == [[1] * 6]


HUGE = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 6)}
REFUSED = {
    "narrow.npy": (saved(np.save, H[:, :5]), r"shape 3 × 5, but .* 6 columns .* or 12 \(fft_len\)"),
    "transposed.npy": (saved(np.save, H.T), "transpose it"),
    "cube.npy": (saved(np.save, np.ones((2, 2, 6))), "shape 2 × 2 × 6"),
    "no rows.npy": (saved(np.save, H[:0]), "shape 0 × 6"),
    "nan.npy": (
        saved(np.save, np.where(np.isin(H, H[1, 2]), np.nan, H)),
        "row 2, column 3: .* not a finite gain",
    ),
    "unshifted.npy": (saved(np.save, np.fft.ifftshift(WAVEFORM.spread(H), 1)), "fftshift"),
    "text.npy": (saved(np.save, np.array(["a"] * 6)), "array of numbers"),
    "short.npy": (saved(np.save, H)[:-1], "cut short"),
    "huge.npy": (saved(np.lib.format.write_array_header_1_0, HUGE), "beyond the limit"),
    "archive.npz": (saved(np.savez, H), "numpy.save"),
    "two.mat": (saved(savemat, {"a": H, "b": H}), "several variables, 'a'"),
    "struct.mat": (saved(savemat, {"s": {"H": H}}), "no numeric matrix"),
    "short.mat": (saved(savemat, {"H": H})[:-9], "cut short"),
    "hdf5.mat": (b"MATLAB 7.3 MAT-file", "-v7"),
    "empty.csv": ("", "is empty"),
    "ragged.csv": (table() + "1,2\n", "line 4: has 2 values, but line 1 has 6"),
    "gap.csv": (table() + "1,,3,4,5,6\n", "line 4, column 2: is empty"),
    "misspelt first row.csv": ("1+2k," * 6 + "\n" + table(), r"line 1, column 1: '1\+2k' is not a number"),
    "error cell.csv": ("#DIV/0!,1,1,1,1,1\n" + table(), "line 1, column 1: '#DIV/0!'"),
    "fft order.csv": ("1,2,3,-3,-2,-1\n" + table(), "line 1: .*ascending order"),
    "levels.csv": ("gain (dB)\n" + "-3\n" * 6, "line 1: levels in dB"),
    "unnamed parts.csv": (table("{0.real},{0.imag}"), "real and imaginary parts"),
    "tall.csv": ("1\n" * 2**19, "limit of 262,144 lines"),
    "endless.csv": ("1," * 2**22 + "1,1\n" * 200, "more than the limit"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_faults_name_the_file_and_the_cause(load, name):
    content, cause = REFUSED[name]
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        load(name, content)


def test_nothing_is_unpickled(load, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    with pytest.raises(ValueError, match="pickled objects"):
        load("trap.npy", saved(np.save, np.array([Trap()] * 6)))
    assert not (tmp_path / "unpickled").exists()


def test_a_compressed_matrix_is_measured_before_it_is_inflated(load):
    plain = saved(savemat, {"H": H})
    body = zlib.compress(plain[128:].replace(np.int32([3, 6]).tobytes(), np.int32([2**30, 6]).tobytes()))
    with pytest.raises(ValueError, match="beyond the limit"):
        load("bomb.mat", plain[:128] + np.uint32([15, len(body)]).tobytes() + body)


def test_a_type_tag_that_crashes_scipys_reader_gives_one_message(load):
    damaged = bytearray(saved(savemat, {"H": H}))
    damaged[176] = 99
    with pytest.raises(ValueError, match="unknown type 99"):
        load("damaged.mat", bytes(damaged))


@pytest.mark.parametrize("name", ["plain.npy", "plain.mat", "workspace.mat", "format 4.mat"])
def test_a_damaged_file_loads_or_gives_one_message(load, name):
    rng = np.random.default_rng(3)
    for position in range(220):
        damaged = bytearray(MANY_ROWS[name])
        damaged[position] = rng.integers(256)
        try:
            assert load(name, bytes(damaged)).shape[1] == 6
        except ValueError as error:
            assert name in str(error) and "\n" not in str(error)
