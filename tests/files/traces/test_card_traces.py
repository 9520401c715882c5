"""Channels with a known response, spoilt as Wi-Fi cards and their readers spoil them."""

import numpy as np
import pytest
from gnuradio.crmoop import load_scenario
from scipy.io import savemat

CARRIERS = np.r_[-26:0, 1:27]  # of `zigbee`, whose FFT has 64 bins
INTEL = np.r_[-28:0:2, -1, 1:28:2, 28]


def response(tones, size=64, delay=0.0):
    return np.exp(-2j * np.pi * np.outer(tones, np.array([0, 1.3, 3.1]) + delay) / size) @ [
        0.85,
        0.45j,
        -0.27,
    ]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def whole_fft(tones=CARRIERS, size=64, filler=0.01, rows=6):
    """With DC in the middle."""
    full = filler * noise(rows, size)
    full[:, tones + size // 2] = response(tones, size)
    return full


def jittered(rows, tones, size=64):
    rng = np.random.default_rng(1)
    phase, delay = rng.random((len(rows), 1)), rng.uniform(2, 9, (len(rows), 1))
    return rows * np.exp(2j * np.pi * (phase - tones * delay / size))


H = np.tile(response(CARRIERS), (6, 1))


@pytest.fixture
def load(tmp_path, caplog):
    """The trace, and the warnings."""

    def load(content, name="h.npy", scenario="zigbee", more=(), **keys):
        if isinstance(content, str | bytes):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        elif name.endswith(".mat"):
            savemat(tmp_path / name, {"csi": content, "rssi": np.ones(5)})
        else:
            np.save(tmp_path / name, content)
        caplog.clear()
        changes = {f"link.trace_{key}": value for key, value in keys.items()} | dict(more)
        trace = load_scenario(scenario, changes | {"link.trace": tmp_path / name}).link.trace
        return trace, " ".join(caplog.messages)

    return load


def csv(rows, header=()):
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows] if len(row))


@pytest.mark.parametrize("filler", [0.01, 1, 30])
def test_fft_order_is_noticed_whatever_the_guard_bins_hold(load, filler):
    rows = np.fft.ifftshift(whole_fft(filler=filler), 1)
    assert "trace_order=fft" in load(rows)[1]
    trace, said = load(rows, order="fft")
    assert np.array_equal(trace, H) and not said
    with pytest.raises(ValueError, match="trace_order=fft"):
        load(rows, tones="auto")


def test_fft_order_of_amplitudes_and_of_the_carriers_alone(load):
    assert "trace_order=fft" in load(np.abs(np.fft.ifftshift(whole_fft(rows=1), 1)))[1]
    turned, labels = np.roll(H, 26, 1), np.roll(CARRIERS, 26).tolist()
    assert np.array_equal(load(csv(turned, labels), "h.csv", order="fft")[0], H)
    assert np.array_equal(load(turned, tones=labels)[0], H)


def test_sound_files_get_no_warning(load):
    bins = np.arange(-32, 32)
    notch = (1 - np.exp(-2j * np.pi * bins / 64)) / np.sqrt(2) + 0.003 * noise(4, 64)
    drifting = H + np.cumsum(0.03 * noise(6, 1), axis=0) + 0.03 * noise(6, 52)
    turned = H * np.exp(2j * np.arange(6))[:, None]
    draws = [noise(rows, 64, seed=seed) for seed in range(8) for rows in (1, 20)]
    for rows in (whole_fft(), whole_fft(filler=0), np.abs(H), notch, drifting, turned, *draws):
        assert load(rows)[1] == ""


def test_levels_in_db(load):
    levels = 20 * np.log10(np.abs(H))
    for offset in (-40, 0, 40):
        assert "trace_values=db" in load(csv(levels + offset), "h.csv")[1]
    with pytest.raises(ValueError, match="trace_values=db"):
        load(csv(levels, [f"{k} (dB)" for k in CARRIERS]), "h.csv")
    levels[0, 0] = -np.inf
    trace, said = load(csv(levels, [f"{k} (dB)" for k in CARRIERS]), "h.csv", values="dB")
    assert trace[0, 0] == 0 and np.allclose(trace[1:], np.abs(H[1:])) and not said


def test_other_kinds_of_numbers(load):
    parts = np.stack([H.real, H.imag], axis=2)
    assert np.allclose(load(np.abs(H) ** 2, values="power")[0], np.abs(H))
    assert np.array_equal(load(parts, values="re_im")[0], H)
    assert np.array_equal(load(csv(parts[..., ::-1].reshape(6, -1)), "h.csv", values="im_re")[0], H)
    assert np.array_equal(load(csv(parts[0], ["in-phase", "quadrature"]), "h.csv")[0], H[:1])
    polar = np.c_[CARRIERS, 20 * np.log10(np.abs(H[0])), np.angle(H[0], deg=True)]
    assert np.allclose(load(csv(polar, ["tone", "gain (dB)", "phase (deg)"]), "h.csv")[0], H[:1])
    assert np.allclose(load("phase,gain,tone\n" + csv(polar[:, ::-1], ["deg", "dB"]), "h.csv")[0], H[:1])


def test_a_cards_gain(load):
    steps = np.array([1, 2, 1, 4, 1, 2])[:, None]
    trace, said = load(2500 * H)
    assert np.array_equal(trace, 2500 * H) and "+68 dB" in said and "trace_normalise" in said
    assert load(2500 * H, normalise="none")[1] == ""
    power = np.mean(np.abs(load(2500 * H * steps, normalize=True)[0]) ** 2, axis=1, keepdims=True)
    assert np.allclose(power, steps**2 / np.mean(steps**2))
    assert np.allclose(np.mean(np.abs(load(2500 * H * steps, normalise="rows")[0]) ** 2, axis=1), 1)


def test_a_path_loss_in_the_file_is_doubted_only_if_it_counts_twice(load):
    assert "-80 dB" in load(1e-4 * H)[1]
    assert load(1e-4 * H, more={"link.path_loss_db": 0})[1] == ""


def test_each_rows_phase_and_timing_are_removed(load):
    raw = jittered(np.tile(H[0], (300, 1)) + 0.01 * noise(300, 52), CARRIERS)
    assert "trace_align" in load(raw)[1] and load(raw, align=False)[1] == ""
    trace, said = load(raw, align=True)
    assert not said and np.allclose(np.abs(trace), np.abs(raw))
    assert np.abs(trace - trace.mean(axis=0)).max() < 0.06
    assert abs(np.angle(np.vdot(trace[0, :-1], trace[0, 1:]))) < 0.02  # no delay is left


def test_rows_that_take_turns(load):
    mixed = jittered(np.tile([H[0], H[0, ::-1] * np.cos(CARRIERS / 4)], (5, 1)), CARRIERS)
    assert "trace_rows" in load(mixed, align=True)[1]
    trace, said = load(mixed, align=True, rows="0::2")
    assert len(trace) == 5 and np.allclose(trace, trace[0]) and not said


@pytest.mark.parametrize(
    "name, axes", [("h.npy", (0, 1, 2, 3)), ("h.mat", (0, 2, 3, 1)), ("h.mat", (2, 3, 1, 0))]
)
def test_one_pair_of_antennas(load, name, axes):
    cube = noise(10, 52, 3, 2)
    with pytest.raises(ValueError, match=r"52 tones: choose one pair .*trace_antennas=0,0$"):
        load(cube.transpose(axes), name)
    assert np.array_equal(load(cube.transpose(axes), name, antennas="2,1")[0], cube[:, :, 2, 1])


def test_fewer_axes_padding_and_antennas_side_by_side(load):
    cube = noise(10, 52, 3, 2)
    assert np.array_equal(load(cube[0].T, antennas=[1, 2])[0], cube[:1, :, 2, 1])
    assert np.array_equal(load(cube[:1], antennas=[2, 1])[0], cube[:1, :, 2, 1])
    for antennas in (2, [2, 0]):
        assert np.array_equal(load(cube[..., :1], antennas=antennas)[0], cube[:, :, 2, 0])
    assert np.array_equal(load(cube[:, :, 0, 0].T, axis=0)[0], cube[:, :, 0, 0])
    flat, header = cube.reshape(10, -1), [f"Sub {k} RXTX {r}/{t}" for k, r, t in np.ndindex(52, 3, 2)]
    for text in (csv(flat, header), csv(flat[:, ::-1], header[::-1])):
        assert np.array_equal(load(text, "h.csv", antennas=[2, 1])[0], cube[:, :, 2, 1])
    assert np.array_equal(load(flat, columns="5::6")[0], cube[:, :, 2, 1])
    cube[3:6, :, :, 1] = 0
    trace, said = load(cube, antennas=[0, 1])
    assert len(trace) == 7 and "3 of its 10 rows are zero" in said


@pytest.mark.parametrize(
    "keys, scenario, at",
    [
        ({"tones": "intel-20"}, "zigbee", CARRIERS),
        ({"tones": "auto", "spacing": "312.5 kHz"}, "neighbours", np.r_[-64:0, 1:65] * 2.5e6 / 256 / 312.5e3),
        ({"tones": "Intel 20", "spacing": "stretch"}, "neighbours", np.r_[-64:0, 1:65] * 28 / 64),
    ],
)
def test_grouped_tones_are_interpolated(load, keys, scenario, at):
    grouped = response(INTEL, delay=6)
    for content, name in ((grouped, "h.npy"), (csv([grouped], INTEL), "h.csv")):
        trace, said = load(content, name, scenario, **keys)
        assert np.abs(trace - response(at, delay=6)).max() < 0.01 and not said


def test_a_wide_channels_pilots_and_half_turn(load):
    tones = np.r_[-122:-1, 2:123]
    rows = whole_fft(tones, 256) * np.where(np.arange(256) < 64, -1, 1)
    rows[:, 128 + np.array([-103, -75, -39, -11, 11, 39, 75, 103])] = 0.03 * noise(6, 8)
    assert "trace_tones=auto" in load(rows, scenario="neighbours")[1]
    trace, said = load(rows, scenario="neighbours", tones="auto", spacing="stretch", align=True)
    assert np.allclose(np.abs(trace), np.abs(response(np.r_[-64:0, 1:65] * 122 / 64, 256)), atol=0.01)
    assert np.abs(np.diff(trace)).max() < 0.2 and not said


def test_a_narrow_frame_in_a_wide_capture(load):
    rows = 0.02 * noise(6, 256)
    rows[:, 32 + CARRIERS], rows[:, 128:130] = H, 30
    assert "trace_tones=auto" in load(rows, scenario="neighbours")[1]
    assert np.array_equal(load(rows, tones="auto")[0], H)
    assert np.array_equal(load(rows, tones="-122..-97, -95..-70", spacing="stretch")[0].round(9), H.round(9))


@pytest.mark.parametrize(
    "content, keys, advice",
    [
        (noise(9, 30), {}, "trace_tones=intel-20 or intel-40$"),
        (noise(9, 30), {"scenario": "neighbours"}, "trace_tones=intel-20 .*trace_spacing"),
        (noise(9, 30), {"scenario": "neighbours", "tones": "auto"}, "need -64 to 64: set link.trace_spacing"),
        (noise(9, 30), {"tones": "ht-20"}, "needs 56 columns"),
        (noise(9, 30), {"tones": "intel"}, "trace_tones must be one of auto, intel-20"),
        (noise(9, 30), {"tones": "auto", "spacing": 312.5}, "write its unit"),
        (noise(30, 9), {}, "trace_axis=0"),
        (noise(9, 53), {}, "trace_columns"),
        (np.ones((9, 104)), {}, "trace_values=re_im"),
        (noise(9, 52, 3, 2), {"antennas": [3, 0]}, "antennas 0 to 2"),
        (noise(9, 52), {"antennas": [0, 0]}, "fewer antenna axes"),
        (np.zeros((9, 52, 2)), {"antennas": 1}, "only zeros .*trace_antennas"),
        (H, {"values": "db"}, "holds complex numbers"),
        (H, {"rows": "9:"}, "trace_rows leaves none"),
        (H, {"rows": "3"}, "start:stop"),
        (H, {"axis": 2}, "has 2 axes"),
        ("1.5," * 51 + "(2.5)\n", {"name": "h.csv", "values": "db"}, r"line 1: \(2.5\) may be negative"),
        (b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00", {"name": "nexmon.pcap"}, "card's own log"),
    ],
)
def test_a_refusal_names_the_cause_and_the_key(load, content, keys, advice):
    with pytest.raises(ValueError, match=advice):
        load(content, **keys)
