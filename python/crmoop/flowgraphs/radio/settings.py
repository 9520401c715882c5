"""What the user asks of a radio. Checked without GNU Radio, so before anything can search for a device."""

from dataclasses import dataclass

from ...model.checks import number, positive, settle, whole

DEFAULT_FEEDBACK = "tcp://127.0.0.1:5591"
DEFAULT_HEADROOM_DB = 12.0  # OFDM then clips less than one sample in ten million
BACKENDS = ("uhd", "soapy")

_NAMING_KEYS = ("serial", "name", "addr", "mgmt_addr", "resource", "type", "product", "driver")


def device_keys(arguments: str) -> dict[str, str]:
    pairs = [[part.strip() for part in pair.split("=")] for pair in arguments.split(",") if pair.strip()]
    if any(len(pair) > 2 or not pair[0] for pair in pairs):
        raise ValueError(f"the device arguments {arguments!r} must be KEY=VALUE pairs, with commas between")
    return {pair[0]: "".join(pair[1:]) for pair in pairs}


def checked_device(arguments: str) -> str:
    """UHD device arguments that say which device is meant. With others, UHD takes the first that it finds."""
    values = {key.removesuffix("0"): value for key, value in device_keys(arguments).items()}
    if not any(values.get(key) for key in _NAMING_KEYS):
        raise ValueError(
            f"the device arguments {arguments!r} name no device: give serial=, addr=, name= or type="
        )
    return arguments


def require_settings(device: str, numbers: dict[str, float]) -> str:
    """For a GRC example: `device`, or an exit with one message unless it and the `numbers` are all set."""
    if not (device.strip() and all(value > 0 for value in numbers.values())):
        raise SystemExit(f"Set these parameters: {', '.join(['device', *numbers])}.")
    try:
        return checked_device(device)
    except ValueError as error:
        raise SystemExit(str(error)) from None


@dataclass(frozen=True)
class RadioSettings:
    """`gain_db`, `antenna` and `clock_source` stay as the device has them if they are None.

    Only the `backend` "soapy" has the rest: the `stages`' gains by name, the analogue filter's `bandwidth`,
    and the samples that the device's transmit `buffer` holds.
    """

    device: str
    center_freq: float
    gain_db: float | None = None
    antenna: str | None = None
    lo_offset: float = 0.0
    clock_source: str | None = None
    backend: str = "uhd"
    stages: tuple[tuple[str, float], ...] = ()
    bandwidth: float | None = None
    buffer: int | None = None

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise ValueError(f"the backend must be {' or '.join(BACKENDS)}, not {self.backend!r}")
        if self.backend == "uhd" and (self.stages or self.bandwidth is not None or self.buffer is not None):
            raise ValueError("--stage, --bandwidth and --device-buffer need --backend soapy")
        if self.backend == "soapy" and not device_keys(self.device).get("driver"):
            raise ValueError(  # or else every driver searches, some of them on the network
                f"the device arguments {self.device!r} name no driver: "
                "give driver=hackrf, bladerf, lime, plutosdr or another"
            )
        if len({name.lower() for name, _ in self.stages}) < len(self.stages):
            raise ValueError("a gain stage is given twice")
        settle(
            self,
            device=checked_device(self.device),
            center_freq=positive("the frequency", self.center_freq, 1e12),
            gain_db=None if self.gain_db is None else number("the gain", self.gain_db, -1e3, 1e3),
            lo_offset=number("the LO offset", self.lo_offset, -1e10, 1e10),
            stages=tuple((name, number(f"the {name} gain", gain, -1e3, 1e3)) for name, gain in self.stages),
            bandwidth=None if self.bandwidth is None else positive("the bandwidth", self.bandwidth, 1e10),
            buffer=None if self.buffer is None else whole("the device's buffer", self.buffer, 1, 1 << 26),
        )
