"""The sweep reader: where each tool's bins lie, where a sweep ends, and what a fault says."""

import numpy as np
import pytest
from gnuradio.crmoop.files.byte_source import GrowingFile
from gnuradio.crmoop.files.sweeps.spectra import joined
from gnuradio.crmoop.files.sweeps.sweep_file import SweepReader
from simulated_sweep import Tool

WHEN = "2025-01-01, 20:00:00"
RTL = Tool("rtl_power", 100, 108, bins=4)
HACKRF = Tool("hackrf_sweep", 2400, 2420, bins=5)
SOAPY = Tool("soapy_power", 100, 108, bins=4)


def read(text, piece=10**6):
    data, reader = text if isinstance(text, bytes) else text.encode(), SweepReader("f.csv")
    parts = [part for at in range(0, len(data), piece) for part in reader.feed(data[at : at + piece])]
    return parts + reader.finish(), reader


@pytest.mark.parametrize("tool", [RTL, HACKRF, SOAPY, Tool("rtl_power", 100, 108, hop=1, bins=1)])
@pytest.mark.parametrize("piece", [7, 10**6])
def test_each_tool_in_pieces_of_any_size(tool, piece):
    levels = tool.levels(3)
    parts, reader = read(tool.text(levels), piece)
    sweeps = joined(parts)
    assert (reader.tool, reader.notes, np.diff(sweeps.times).tolist()) == (tool.name, [], [1, 1])
    np.testing.assert_allclose(sweeps.grid.centers, tool.mhz.ravel() * 1e6, atol=1)
    np.testing.assert_allclose(sweeps.level_db, levels.reshape(3, -1), atol=0.006)


def test_a_cropped_row_has_its_middle_bin_on_the_tuned_frequency():
    """`rtl_power -c 0.3` with 16 bins prints a range of 11, then 12 bins, and the last again."""
    (sweeps,), _ = read(
        f"{WHEN}, 99450000, 100550000, 100000.00, 8, {', '.join(map(str, [*range(12), 11]))}\n"
    )
    assert sweeps.level_db.tolist() == [list(range(12))] and sweeps.grid.centers[6] == 100e6


def test_a_sweep_ends_where_a_frequency_comes_round_and_lost_rows_are_unknown():
    lines = Tool("hackrf_sweep", 2400, 2420, bins=5, pace=0).text(HACKRF.levels(3)).splitlines(True)
    sweeps = joined(read("".join(lines[:5] + lines[6:]))[0])
    assert np.isnan(sweeps.level_db).sum(axis=1).tolist() == [0, 5, 0]


def test_overlapping_hops_keep_their_nearer_halves():
    rows = f"{WHEN}, 100.0, 180.0, 10.0, 8{', -1' * 8}\n{WHEN}, 140.0, 220.0, 10.0, 8{', -2' * 8}\n"
    sweeps = joined(read(rows * 2)[0])
    assert sweeps.level_db.tolist() == [[-1] * 6 + [-2] * 6] * 2


def test_a_second_run_with_other_settings_has_its_own_grid():
    finer = Tool("rtl_power", 100, 108, bins=8)
    parts, _ = read(RTL.text(RTL.levels(2)) + finer.text(finer.levels(3)))
    assert [part.level_db.shape for part in parts] == [(2, 16), (3, 32)]


def test_linear_powers_and_missing_readings():
    (sweeps,), reader = read(f"{WHEN}, 100.0, 140.0, 10.0, 8, 1e-10, 1e-09, 0.0, nan\n")
    np.testing.assert_allclose(sweeps.level_db, [[-100, -90, np.nan, np.nan]])
    assert "linear" in reader.notes[0]
    (sweeps,), _ = read(f"{WHEN}, 100, 140, 10.00, 8, 3.5, -inf, -1.#J, -nan(ind), -nan(ind)\n")
    np.testing.assert_allclose(sweeps.level_db, [[3.5, np.nan, np.nan, np.nan]])


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(", ", ";").replace(".", ","),
        lambda text: (
            "\ufeffRoof, night 1\n\ndate,time,low,high,step,samples,dB\n" + text.replace("\n", ",,\n")
        ),
        lambda text: "".join('"' + line.replace(", ", '","') + '"\n' for line in text.splitlines()),
        lambda text: text.replace("01, 20:", "01T20:").replace(", ", "\t"),
        lambda text: text.rstrip(),
    ],
)
def test_a_file_that_was_saved_again_reads_the_same(saved):
    text = HACKRF.text(HACKRF.levels(2))
    np.testing.assert_array_equal(joined(read(saved(text))[0]).level_db, joined(read(text)[0]).level_db)


@pytest.mark.parametrize("tool", [RTL, HACKRF, SOAPY])
def test_a_last_line_that_is_cut_anywhere_gives_no_wrong_level(tool):
    text = tool.text(tool.levels(2))
    whole = joined(read(text)[0]).level_db
    for cut in range(1, len(text.splitlines()[-1])):
        parts, reader = read(text[:-cut])
        levels = joined(parts).level_db
        assert ((levels == whole) | np.isnan(levels)).all()
        assert np.isnan(levels).any() == any("line 8" in note for note in reader.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda line: line.rsplit(",", 2)[0], "line 6: has 3 levels, but line 1 has 5"),
        (lambda line: line + ", 1", "line 6: has 6 levels, but line 1 has 5"),
        (lambda line: line.rsplit(",", 1)[0] + ", loud", "line 6: a level is 'loud'"),
        (lambda line: line.rsplit(",", 1)[0] + ", -4012", "line 6: -4012 is not a level in dB"),
        (lambda line: line.replace("102000000", "1O2"), "line 6: low Hz is '1O2'"),
        (lambda line: line.replace("104000000", "4"), "line 6: .* is no range"),
        (lambda line: "Error: dropped samples.", "line 6: 'Error: dropped samples.' is not a row"),
    ],
)
def test_other_faults_name_their_line(change, message):
    lines = RTL.text(RTL.levels(2)).splitlines()
    lines[5] = change(lines[5])
    with pytest.raises(ValueError, match=f"f.csv, {message}"):
        read("\n".join(lines) + "\n")


def test_a_growing_file_may_come_late_and_be_written_anew(tmp_path):
    path = tmp_path / "f.csv"
    file = GrowingFile(str(path))
    assert file.read() == (b"", False)
    for content, expected in ((b"ab", (b"ab", False)), (b"abc", (b"c", False)), (b"xyz", (b"xyz", True))):
        path.write_bytes(content)
        assert file.read() == expected
