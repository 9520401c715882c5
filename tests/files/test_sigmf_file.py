"""The SigMF reader, against the reference library and against files made here."""

import json
import tarfile

import numpy as np
import pytest
from gnuradio.crmoop.files.sigmf_file import is_recording, load_recording

TONE = 0.9 * np.exp(2j * np.pi * 0.11 * np.arange(1000))


def write(folder, data, datatype="cf32_le", captures=None, annotations=(), **fields):
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": 1e6, "core:version": "1.2.0"}
        | {f"core:{key}": value for key, value in fields.items()},
        "captures": captures or [{"core:sample_start": 0, "core:frequency": 9e8}],
        "annotations": list(annotations),
    }
    (folder / "x.sigmf-meta").write_text(json.dumps(meta))
    if data is not None:
        (folder / "x.sigmf-data").write_bytes(data)
    return folder / "x.sigmf-meta"


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale", "middle"),
    [
        ("cf32_le", "<f4", 1, 0),
        ("cf64_be", ">f8", 1, 0),
        ("ci32_le", "<i4", 2**31, 0),
        ("ci16_le", "<i2", 2**15, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("cu16_le", "<u2", 2**15, 2**15 - 0.5),
        ("ci8", "i1", 128, 0),
        ("cu8", "u1", 128, 127.5),
        ("ri16_le", "<i2", 2**15, 0),
    ],
)
def test_each_data_type(tmp_path, datatype, dtype, scale, middle):
    wanted = TONE if datatype[0] == "c" else TONE.real
    values = np.ascontiguousarray(wanted).view(float) * scale + middle
    path = write(tmp_path, (values if scale == 1 else values.round()).astype(dtype).tobytes(), datatype)
    recording = load_recording(path)
    assert (recording.length, recording.samp_rate, recording.center_freq) == (1000, 1e6, 9e8)
    assert [len(block) for block in recording.blocks(400)] == [400, 400, 200]
    np.testing.assert_allclose(recording.read(), wanted, atol=max(0.71 / scale * (scale > 1), 1e-6))
    np.testing.assert_array_equal(recording.read(10, 20), recording.read()[10:20])


def test_the_reference_library_reads_the_same(tmp_path):
    sigmf = pytest.importorskip("sigmf")
    path = write(tmp_path, (TONE.view(float) * 2**15).astype("<i2").tobytes(), "ci16_le")
    np.testing.assert_allclose(
        load_recording(path).read(), sigmf.sigmffile.fromfile(str(path)).read_samples()
    )


def test_headers_channels_and_retunes(tmp_path):
    pairs = np.stack([TONE, 0 * TONE], axis=1).astype("<c8")
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e8, "core:header_bytes": 3},
        {"core:sample_start": 600, "core:frequency": 2e8, "core:header_bytes": 5},
    ]
    data = b"abc" + pairs[:600].tobytes() + b"defgh" + pairs[600:].tobytes() + b"ij"
    recording = load_recording(write(tmp_path, data, captures=captures, num_channels=2, trailing_bytes=2))
    np.testing.assert_array_equal(recording.read(), pairs[:, 0])
    assert [recording.capture_at(sample).center_freq for sample in (599, 600)] == [1e8, 2e8]


def test_annotations_count_from_the_offset_and_may_lack_edges_or_an_end(tmp_path):
    edges = {"core:freq_lower_edge": 1, "core:freq_upper_edge": 2, "core:label": "burst"}
    notes = [{"core:sample_start": 5200}, {"core:sample_start": 5100, "core:sample_count": 7} | edges]
    path = write(tmp_path, TONE.astype("<c8").tobytes(), annotations=notes, offset=5000)
    found = [(a.start, a.stop, a.band, a.label) for a in load_recording(path).annotations]
    assert found == [(100, 107, (1, 2), "burst"), (200, 1000, None, "")]


def test_any_name_of_a_recording_opens_it(tmp_path):
    write(tmp_path, TONE.astype("<c8").tobytes())
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for name in ("x.sigmf-meta", "x.sigmf-data"):
            archive.add(tmp_path / name, f"x/{name}")
    for name in ("x", "x.sigmf-data", "x.sigmf-meta", "all.sigmf"):
        assert is_recording(tmp_path / name)
        np.testing.assert_array_equal(load_recording(tmp_path / name).read(), TONE.astype("c8"))
    assert not is_recording(tmp_path / "sweep.csv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"datatype": "cf16_le"}, "core:datatype is 'cf16_le'"),
        ({"sample_rate": None}, "core:sample_rate is missing"),
        ({"sample_rate": "fast"}, "'fast', which is not a number"),
        (
            {"annotations": [{"core:sample_start": 0, "core:freq_lower_edge": 1}]},
            "annotation 1: has only one",
        ),
        ({"data": None}, "x.sigmf-data is missing"),
        ({"data": np.array([0, 0, np.nan], "<c8").tobytes()}, "sample 2: is not a finite number"),
    ],
)
def test_faults_name_their_place(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        load_recording(write(tmp_path, **{"data": bytes(80)} | changes)).read()
