"""The two questions that gr-soapy cannot put to a device, put through the SoapySDR library that it links.

The library gives the device that is already open to whoever asks with the same arguments.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from gnuradio import soapy

_TX, _RX = 0, 1  # SoapySDR's directions
_CHANNEL = ctypes.c_size_t(0)

_library = ctypes.CDLL(soapy.soapy_python.__file__)
_library.SoapySDRDevice_makeStrArgs.restype = ctypes.c_void_p
_library.SoapySDRDevice_getFullDuplex.restype = ctypes.c_bool
_library.SoapySDRDevice_lastError.restype = ctypes.c_char_p
# These two leak their few bytes, which only SoapySDR 0.8 and later could free.
_library.SoapySDRDevice_readSensor.restype = ctypes.c_char_p
_library.SoapySDRDevice_readChannelSensor.restype = ctypes.c_char_p


def is_full_duplex(arguments: str) -> bool:
    """By the driver's own word, which gr-soapy does not pass on."""
    with _opened(arguments) as device:
        return _library.SoapySDRDevice_getFullDuplex(device, _TX, _CHANNEL)


def sensor_is_true(arguments: str, name: str, transmit: bool | None = None) -> bool:
    """One side's sensor, or else the device's. gr-soapy 3.10.5 reads "true" as False."""
    with _opened(arguments) as device:
        if transmit is None:
            return _library.SoapySDRDevice_readSensor(device, name.encode()) == b"true"
        side = _TX if transmit else _RX
        return _library.SoapySDRDevice_readChannelSensor(device, side, _CHANNEL, name.encode()) == b"true"


@contextmanager
def _opened(arguments: str) -> Iterator[ctypes.c_void_p]:
    device = ctypes.c_void_p(_library.SoapySDRDevice_makeStrArgs(arguments.encode()))
    if not device:
        raise RuntimeError(_library.SoapySDRDevice_lastError().decode(errors="replace"))
    try:
        yield device
    finally:
        _library.SoapySDRDevice_unmake(device)
