"""Valid but unusual scenarios that combine the features, each from a seed.

.venv/bin/python tests/promise/random_scenarios.py 17 > mine.yml    # with its command in a comment
"""

import sys
from dataclasses import dataclass

import numpy as np
import yaml

CENTRE, LOSS_DB, DURATION = 900e6, 90, 0.5


@dataclass
class Trial:
    scenario: dict
    seed: int
    policy: str
    is_duplex: bool

    def text(self):
        options = (
            f"--duration {DURATION} --seed {self.seed} --policy {self.policy}" + " --duplex" * self.is_duplex
        )
        keys = yaml.safe_dump(self.scenario, default_flow_style=None)
        return f"# gr-crmoop loopback mine.yml {options}\n{keys}"


class Dice:
    """Draws that are plain Python values, which YAML can hold."""

    def __init__(self, seed):
        self._rng = np.random.default_rng([seed, 22])

    def chance(self, probability):
        return bool(self._rng.uniform() < probability)

    def pick(self, *options):
        return options[self._rng.integers(len(options))]

    def between(self, low, high):
        return float(self._rng.uniform(low, high))

    def spread(self, low, high):
        """Evenly in dB."""
        return float(np.exp(self._rng.uniform(np.log(low), np.log(high))))


def random_trial(seed):
    dice = Dice(seed)
    waveform = _waveform(dice)
    transmitter = _transmitter(dice, waveform)
    link = _link(dice, waveform, transmitter["max_power"])
    scenario = {"waveform": waveform, "transmitter": transmitter, "link": link}
    users = [_user(dice, f"u{number}", scenario) for number in range(dice.pick(0, 1, 1, 2, 3, 6))]
    masks = [_mask(dice, f"m{number}", scenario) for number in range(dice.pick(0, 0, 1, 1, 2))]
    scenario |= {"primary_users": users, "masks": masks}
    is_duplex = dice.chance(0.25)
    if is_duplex:
        spacing = dice.pick(-4, -1, 1, 1.5, 4) * waveform["samp_rate"]
        scenario["reverse"] = {"center_freq": CENTRE + spacing, "masks": []}
    elif dice.chance(0.15):
        transmitter["open_loop"] = True
    is_heard = all(
        abs(user.get("center_freq", CENTRE) - CENTRE) < 0.45 * waveform["samp_rate"] for user in users
    )
    if dice.chance(0.1) and is_heard:
        scenario["sensing"] = {"quiet_time": 0.002}
    return Trial(scenario, seed, dice.pick(*["moop"] * 5, "uniform", "waterfill", "guard-band"), is_duplex)


def _waveform(dice):
    size = dice.pick(32, 48, 63, 64, 100, 128, 255)
    prefix = dice.pick(size // 16, size // 8, size // 4)
    low = -round(size * dice.between(0.15, 0.42))
    high = round(size * dice.between(0.15, 0.42))
    return {
        "fft_len": size,
        "cp_len": prefix,
        "rolloff": dice.pick(0, prefix // 2, prefix // 2, prefix),
        "samp_rate": dice.pick(*(rate for rate in (250e3, 500e3, 1e6, 2.5e6) if size / rate < 0.3e-3)),
        "center_freq": CENTRE,
        "carriers": dice.pick([[low, high]], [[low, -1], [1, high]], [[low, -3], [2, high]]),
    }


def _transmitter(dice, waveform):
    watts = dice.pick(1e-3, 0.1, 1.0, 4.0)
    transmitter = {
        "max_power": watts,
        "backoff": dice.pick(6, 9, 12, 18),
        "packet_len": dice.pick(1, 40, 200, 1000),
        "amplifier": dice.pick("linear", "linear", "rapp"),
        "cancellation": waveform["fft_len"] <= 128 and dice.chance(0.15),
    }
    target = {"target_rate": dice.spread(0.1, 3) * waveform["samp_rate"]}
    transmitter |= dice.pick({"alpha": 0}, {"alpha": 0}, {"alpha": dice.between(0, 0.8)}, target)
    for key, values in {
        "image_rejection": (30, 50),
        "carrier_leak": (-50, -70),
        "dac_bits": (10, 14),
    }.items():
        if dice.chance(0.2):
            transmitter[key] = dice.pick(*values)
    return transmitter


def _link(dice, waveform, watts):
    snr = dice.spread(10, 1e5)
    link = {"path_loss_db": 100, "noise_power": watts * 1e-10 / waveform["fft_len"] / snr}
    if dice.chance(0.6):
        link["delay_spread"] = dice.between(0, 0.2) * waveform["cp_len"] / waveform["samp_rate"]
        link["doppler"] = dice.spread(1, 120)
    if dice.chance(0.25):
        link |= {"burst_cut": dice.pick(0, 18), "burst_gap": [0, 200], "burst_turn": True}
    if dice.chance(0.2):
        link |= {"feedback_loss": dice.between(0, 0.5), "feedback_jitter": dice.between(0, 0.02)}
    if dice.chance(0.2):
        link |= {"carrier_offset": f"{dice.between(-2, 2):.2f} subcarriers", "clock_offset": "20 ppm"}
    return link


def _user(dice, name, scenario):
    rate, at_full_power = scenario["waveform"]["samp_rate"], scenario["transmitter"]["max_power"] * 1e-9
    user = {"name": name, "path_loss_db": LOSS_DB, "limit": at_full_power * dice.spread(1e-4, 1)}
    if dice.chance(0.8):
        width = rate * dice.spread(1e-3, 0.2)
        user |= {"center_freq": CENTRE + rate * dice.between(-0.55, 0.55), "bandwidth": width}
        user["limit"] = at_full_power * width / rate * dice.spread(1e-4, 1)
        if dice.chance(0.3):
            user["selectivity"] = [[0.7 * width, f"{dice.pick(-15, -30)} dB"], [1.5 * width, "-70 dB"]]
    if dice.chance(0.2):
        user["csi"] = "statistics"
    if dice.chance(0.4):
        start = dice.between(0.05, 0.2)
        user["on_air"] = [[start, start + dice.pick(0.19, 1.0)]]
        user["signal_power"] = scenario["link"]["noise_power"] * dice.spread(1, 1e4)
    return user


def _mask(dice, name, scenario):
    waveform, watts = scenario["waveform"], scenario["transmitter"]["max_power"]
    spacing = waveform["samp_rate"] / waveform["fft_len"]
    low = CENTRE + (waveform["carriers"][0][0] - 0.5) * spacing
    high = CENTRE + (waveform["carriers"][-1][1] + 0.5) * spacing
    resolution = (high - low) * dice.spread(0.01, 0.15)
    even_db = 10 * float(np.log10(resolution / (high - low)))  # a window's share of an even spectrum
    depth_db, ramp = dice.between(10, 35), dice.between(0.05, 0.15) * waveform["samp_rate"]
    mask = {"name": name, "resolution": f"{resolution:.1f} Hz"}
    kind = dice.pick("absolute", "absolute", "to the peak", "to the band")
    if kind == "absolute":
        top_db, unit = even_db + 10 * float(np.log10(watts)) + 30 + dice.between(-20, 3), "dBm"
    elif kind == "to the peak":
        top_db, unit = 0, "dBr"
    else:
        top_db, unit = even_db + dice.between(3, 10), "dBr"
        mask["band"] = [low, high]
    if kind != "absolute" and dice.chance(0.5):
        mask["floor"] = watts * dice.spread(1e-9, 1e-4)
    top, bottom = f"{top_db:.2f} {unit}", f"{top_db - depth_db:.2f} {unit}"
    return mask | {"points": [[low - ramp, bottom], [low, top], [high, top], [high + ramp, bottom]]}


if __name__ == "__main__":
    print(random_trial(int(sys.argv[1])).text())
