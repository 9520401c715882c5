"""What is refused before UHD is reached. Nothing here opens a device or a socket."""

import click
import pytest
from gnuradio.crmoop.cli.usrp import rx, tx
from gnuradio.crmoop.flowgraphs.radio.settings import RadioSettings, checked_device
from gnuradio.crmoop.mac.subscriber import tcp_endpoint
from virtual_usrp import device_args

DEVICE = ["--args", device_args()]


def parsed(command, *arguments):
    """Parses only: the command is never invoked."""
    return command.make_context("usrp", ["neighbours", *arguments]).params


@pytest.mark.parametrize(
    "arguments", ["", " ", ",", "serial=", "num_send_frames=4", "b200", "=1", "type=a=b"]
)
def test_arguments_that_name_no_device_are_refused(arguments):
    with pytest.raises(ValueError, match="device arguments"):
        RadioSettings(arguments, 915e6)
    for command in (tx, rx):
        with pytest.raises(click.BadParameter, match="device arguments"):
            parsed(command, "--freq", "915MHz", "--args", arguments)


@pytest.mark.parametrize("arguments", ["serial=31A5F2C", " type = b200 , num_send_frames=4,", "name0=left"])
def test_arguments_that_name_one_pass_unchanged(arguments):
    assert checked_device(arguments) == arguments


@pytest.mark.parametrize(("given", "missing"), [(DEVICE, "--freq"), (["--freq", "915MHz"], "--args")])
def test_transmitting_needs_a_device_and_a_frequency(given, missing):
    with pytest.raises(click.MissingParameter) as error:
        parsed(tx, *given)
    assert missing in error.value.format_message()


def test_options_take_units():
    options = parsed(
        tx, *DEVICE, "--freq", "0.915 GHz", "--lo-offset", "-2MHz", "--full-scale-power", "-10dBm"
    )
    assert (options["freq"], options["lo_offset"]) == (915e6, -2e6)
    assert options["full_scale_power"] == pytest.approx(1e-4)


@pytest.mark.parametrize(
    "option",
    [
        ("--full-scale-power", "10"),
        ("--full-scale-power", "0W"),
        ("--full-scale-power", "3dB"),
        ("--duration", "0"),
        ("--gain", "nan"),
    ],
)
def test_doubtful_values_are_refused(option):
    with pytest.raises(click.BadParameter):
        parsed(tx, *DEVICE, "--freq", "915MHz", *option)


def test_feedback_is_on_loopback_unless_told_otherwise():
    for command in (tx, rx):
        assert tcp_endpoint(parsed(command, *DEVICE, "--freq", "915MHz")["feedback"])[0] == "127.0.0.1"
    for address in ("7000", ":7000", "127.0.0.1:7000", "tcp://127.0.0.1:7000"):
        assert tcp_endpoint(address) == ("127.0.0.1", 7000)


@pytest.mark.parametrize("address", ["", "0", "65536", "127.0.0.1", "ipc:///a:1", "tcp://127.0.0.1:x", "٧"])
def test_a_bad_feedback_address_is_refused(address):
    with pytest.raises(ValueError, match="must be PORT"):
        tcp_endpoint(address)
