"""Opening one side of a radio, or both, with the backend that the settings name."""

from ...model.waveform import Waveform
from .device import RadioSide
from .settings import RadioSettings, device_keys

_SHARED_PORT, _RECEIVE_PORT = "TX/RX", "RX2"  # a USRP's


def open_radio(settings: RadioSettings, waveform: Waveform, *, transmit: bool) -> RadioSide:
    """Only the backend in use is imported: GNU Radio may be built without the other."""
    if settings.backend == "soapy":
        from .soapy import SoapyRadio

        return SoapyRadio(settings, waveform, transmit=transmit)
    from .usrp import Radio

    return Radio(settings, waveform, transmit=transmit)


def open_duplex(
    sending: RadioSettings, receiving: RadioSettings, waveform: Waveform
) -> tuple[RadioSide, RadioSide]:
    """The transmit side and the receive side of one device, each at its own frequency.

    They share one list of `notes`. It is a ValueError if the device cannot do both at once.
    """
    if (sending.backend, sending.device) != (receiving.backend, receiving.device):
        raise ValueError("both directions must have the same backend and device arguments")
    if abs(sending.center_freq - receiving.center_freq) < waveform.samp_rate:
        raise ValueError(
            f"the two directions must be at least the sample rate of {waveform.samp_rate / 1e6:g} MHz apart, "
            "or the receiver hears its own transmitter"
        )
    _require_full_duplex(sending)
    # Each library gives the device that is already open to whoever asks with the same arguments.
    # The transmitter comes last, so that nothing changes what it has read back.
    receiver = open_radio(receiving, waveform, transmit=False)
    if receiving.antenna is None:
        _leave_shared_port(receiver)
    before = receiver.tuning()
    transmitter = open_radio(sending, waveform, transmit=True)
    if receiver.tuning() != before:
        raise ValueError("setting up the transmitter retuned the receiver: the device cannot keep them apart")
    if receiver.summary()["antenna"] == transmitter.summary()["antenna"] == _SHARED_PORT:
        raise ValueError(f"{_SHARED_PORT} cannot receive while it transmits: receive on {_RECEIVE_PORT}")
    transmitter.notes += [f"receiving, {note}" for note in receiver.notes if note not in transmitter.notes]
    receiver.notes = transmitter.notes
    return transmitter, receiver


def _require_full_duplex(settings: RadioSettings) -> None:
    """UHD cannot be asked, and its own devices are. Behind its bridge, SoapySDR's driver is."""
    keys = device_keys(settings.device)
    if settings.backend == "soapy" or (keys.get("type") == "soapy" and keys.get("driver")):
        from .soapy import soapy_errors
        from .soapy_library import is_full_duplex

        with soapy_errors(settings.device):
            can_do_both = is_full_duplex(settings.device)
        if not can_do_both:
            raise ValueError(
                f"the radio {settings.device!r} is half duplex: it cannot receive while it transmits. "
                "Use a full-duplex device, or `radio tx` and `radio rx`"
            )


def _leave_shared_port(receiver: RadioSide) -> None:
    block = receiver.block
    if block.get_antenna(0) != _SHARED_PORT:
        return
    if receiver.settings.backend == "soapy":
        if _RECEIVE_PORT in block.list_antennas(0):
            block.set_antenna(0, _RECEIVE_PORT)
    elif _RECEIVE_PORT in block.get_antennas(0):
        block.set_antenna(_RECEIVE_PORT, 0)
