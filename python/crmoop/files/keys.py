"""The keys of a scenario file, section by section, and how each one's value is read."""

from . import readers, units
from .entry import Entry
from .recorded_user import recording_key
from .section import Reader, Section
from .traces import trace_keys

VERSION = 1

TOP: dict[str, Reader] = {
    "version": units.NUMBER,
    "name": readers.name,
    "waveform": None,
    "transmitter": None,
    "propagation": None,
    "link": None,
    "sensing": None,
    "primary_users": None,
    "masks": None,
    "reverse": None,
}
REVERSE: dict[str, Reader] = {"center_freq": units.FREQUENCY, "primary_users": None, "masks": None}
WAVEFORM: dict[str, Reader] = {
    "fft_len": units.SAMPLES,
    "cp_len": units.SAMPLES,
    "rolloff": units.SAMPLES,
    "samp_rate": units.SAMPLE_RATE,
    "center_freq": units.FREQUENCY,
    "carriers": readers.carriers,
}
TRANSMITTER: dict[str, Reader] = {
    "max_power": readers.power,
    "alpha": units.FRACTION,
    "target_rate": units.BIT_RATE,
    "circuit_power": readers.power,
    "backoff": units.DECIBELS,
    "margin": units.DECIBELS,
    "leakage_model": readers.word,
    "packet_len": units.BYTES,
    "target_per": units.FRACTION,
    "amplifier": None,
    "open_loop": readers.flag,
    "cancellation": readers.flag,
    "image_rejection": units.DECIBELS,
    "carrier_leak": units.FULL_SCALE,
    "dac_bits": units.BITS,
}
AMPLIFIER: dict[str, Reader] = {"model": readers.word, "smoothness": units.NUMBER, "known": readers.flag}
PROPAGATION: dict[str, Reader] = {"exponent": units.NUMBER, "reference_distance": units.DISTANCE}
LINK: dict[str, Reader] = {
    "distance": units.DISTANCE,
    "path_loss_db": units.DECIBELS,
    "noise_power": readers.power,
    "delay_spread": units.TIME,
    "doppler": units.SLOW_FREQUENCY,
    "trace": None,
    "trace_interval": units.TIME,
    **trace_keys.READERS,
    "carrier_offset": None,
    "clock_offset": readers.clock_offset,
    "phase_noise": units.SLOW_FREQUENCY,
    "dc_spur": readers.power,
    "gain": units.DECIBELS,
    "delay": units.TIME,
    "feedback_delay": units.TIME,
    "feedback_jitter": units.TIME,
    "feedback_loss": units.FRACTION,
    "feedback_repeat": units.FRACTION,
    "burst_cut": units.SAMPLES,
    "burst_gap": readers.sample_range,
    "burst_turn": readers.flag,
}
SENSING: dict[str, Reader] = {
    "false_alarm": units.FRACTION,
    "quiet_time": units.TIME,
    "hold": units.TIME,
    "window": readers.word,
    "learn_floor": readers.flag,
}
USER: dict[str, Reader] = {
    "name": readers.name,
    "limit": readers.power,
    "distance": units.DISTANCE,
    "path_loss_db": units.DECIBELS,
    "center_freq": units.FREQUENCY,
    "bandwidth": units.FREQUENCY,
    "csi": readers.word,
    "confidence": units.FRACTION,
    "mean_gain": units.POWER_RATIO,
    "gain": units.POWER_RATIO,
    "fading": readers.word,
    "k_factor": units.POWER_RATIO,
    "shadowing_db": units.DECIBELS,
    "on_air": readers.on_air,
    "signal_power": readers.power,
    "selectivity": readers.selectivity,
    "receiver": readers.receiver,
    "recording": recording_key,
}
PRESET_MASK: dict[str, Reader] = {
    "rule": readers.hyphenated,
    "center_freq": None,
    "channel": units.NUMBER,
    "antenna_gain": units.ANTENNA_GAIN,
    "eirp": readers.power,
}
OWN_MASK: dict[str, Reader] = {
    "points": None,
    "resolution": None,
    "relative": readers.flag,
    "band": None,
    "band_power": readers.power,
    "floor": readers.power,
}
MASK: dict[str, Reader] = {"name": readers.name, **PRESET_MASK, **OWN_MASK, "valid_for": units.TIME}


def top_section(root: Entry) -> Section:
    """A file's top level. The version comes first: a newer file may have keys that we do not know."""
    for key, value in root.value if isinstance(root.value, tuple) else ():
        if key.text().lower() == "version":
            version = Section(Entry(((key, value),), root.place), "", TOP).read("version", units.NUMBER)
            if version > VERSION:
                raise key.error(
                    f"version {version:g} needs a newer gr-crmoop: this one reads version {VERSION}"
                )
            if version != VERSION:
                raise key.error(f"version must be {VERSION}, not {version:g}")
    return Section(root, "", TOP)
