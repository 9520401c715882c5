import pytest
from gnuradio.crmoop.files import units
from gnuradio.crmoop.files.units import quantity
from hypothesis import given, settings, strategies as st

SPELLINGS = [
    (
        units.FREQUENCY,
        900e6,
        "900MHz|900e6|0.9 GHz|900 mhz|900 MHZ|900 mHz|9E+08|900 000 kHz|900,000,000|0,9 GHz",
    ),
    (units.FREQUENCY, 900e6, "900_000_000|900'000'000 Hz|９００ MHz|900\u00a0MHz|+900 megahertz|900.000.000"),
    (units.FREQUENCY, 1234.5, "1,234.5|1.234,5|1 234,5|1,2345 kHz"),
    (units.SLOW_FREQUENCY, 0.5, "500 mHz|.5 Hz|0,5"),
    (units.SAMPLE_RATE, 2.5e6, "2.5 MS/s|2.5 Msps|2.5 ms/s|2500 kHz"),
    (units.POWER, 1e-13, "1e-13|1E-13 W|-100 dBm|−100 dBm|–100dbm|-100 DBM|-130 dBW|100 fW|0.1 PW|1e−13 w"),
    (units.POWER, 1e-13, "1×10⁻¹³ W|1 x 10^-13|10^-13 W|10**-13|1,000E-13|- 100 dBm"),
    (units.POWER, 0.5, "500 mW|500 mw|500000 µW|0.5 watts"),
    (units.TIME, 1e-6, "1 us|1 µs|1 μs|1 US|1 \u039cS|0.001 ms|1000 ns|1 usec"),
    (units.DISTANCE, 5000, "5 km|5 KM|5000 M|5000|5 kilometres"),
    (units.BIT_RATE, 2e6, "2 Mbit/s|2 Mbps|2 mbps|2000 kb/s"),
    (units.FRACTION, 0.9, "0.9|90%|90 %"),
    (units.POWER_RATIO, 100, "100|20 dB|10²"),
]


@pytest.mark.parametrize(("kind", "expected", "spellings"), SPELLINGS)
def test_every_spelling_gives_the_same_float(kind, expected, spellings):
    for text in spellings.split("|"):
        assert quantity(text, kind) == expected, text


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("5 kHz", units.POWER, "is a frequency.*a power is needed"),
        ("-100 dB", units.POWER, "ratio in dB.*dBm"),
        ("3 dBm", units.DECIBELS, "is a power"),
        ("5 ms", units.DISTANCE, "is a time"),
        ("500 MW", units.POWER, "milliwatts or megawatts"),
        ("1 MB/s", units.BIT_RATE, "bits or bytes"),
        ("900 Mhx", units.FREQUENCY, "unknown unit 'Mhx'"),
        ("1,200 m", units.DISTANCE, "two ways: write 1200 or 1.2000"),
        ("1.2.3", units.NUMBER, "not a number"),
        ("1 2", units.NUMBER, "not a number"),
        ("1:30", units.TIME, "unknown unit"),
        ("nan", units.NUMBER, "not a number"),
        (float("inf"), units.NUMBER, "not a number"),
        (True, units.NUMBER, "not a number"),
        ("", units.NUMBER, "not a number"),
        ("1e999", units.NUMBER, "too large"),
        ("99999 dBm", units.POWER, "too large"),
    ],
)
def test_refusals_name_the_cause(text, kind, cause):
    with pytest.raises(ValueError, match=cause):
        quantity(text, kind)


def test_a_written_unit_wins_over_the_default_one():
    assert quantity("-100", units.POWER, "dBm") == 1e-13
    assert quantity("2 mW", units.POWER, "dBm") == 0.002


def test_the_files_decimal_mark_settles_three_digits():
    assert quantity("900,125 MHz", units.FREQUENCY, marks=",") == 900.125e6
    with pytest.raises(ValueError, match="two ways"):
        quantity("1.200", units.DISTANCE, marks=",")


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_survives_printing(value):
    assert quantity(repr(value), units.POWER) == quantity(value, units.POWER) == value


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123456789.,eE+-−^x* _'dBmWk²⁻()", max_size=12))
def test_any_text_is_a_float_or_a_value_error(text):
    try:
        assert isinstance(quantity(text, units.POWER), float)
    except ValueError as error:
        assert "\n" not in str(error)
