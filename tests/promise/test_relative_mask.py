"""A relative mask at a fine resolution, while a co-channel user comes and goes."""

import numpy as np
from gnuradio.crmoop import load_scenario
from gnuradio.crmoop.flowgraphs.loopback import Loopback
from plain_fft import db_over_mask, stretches_on_air

SCENARIO = """
waveform: {fft_len: 32, cp_len: 8, samp_rate: 1 MHz, center_freq: 900 MHz, carriers: [[-5, 11]]}
transmitter: {alpha: 0, backoff: 18, max_power: 1 mW, packet_len: 40}
link: {path_loss_db: 100, noise_power: 2e-19, delay_spread: 1 us, doppler: 125 Hz}
primary_users: [{name: near, limit: 1 W, path_loss_db: 90, on_air: [[0.12, 0.3]]}]
masks:
  - name: tight
    resolution: 5.3 kHz
    band: [899.828 MHz, 900.484 MHz]
    floor: 1e-10 W
    points: [[899.728 MHz, -30 dBr], [899.828 MHz, LEVEL dBr],
             [900.484 MHz, LEVEL dBr], [900.584 MHz, -30 dBr]]
"""


def powers_inside_the_mask(folder, level_db, limit="1 W", duration=0.45):
    """The mean watts of each 100 ms on the air."""
    (folder / "mine.yml").write_text(SCENARIO.replace("LEVEL", str(level_db)))
    scenario = load_scenario(folder / "mine.yml", {"primary_users.near.limit": limit})
    summary = Loopback(scenario, duration, record=folder / "air").run().summary()
    stretches = list(stretches_on_air(np.fromfile(folder / "air.sigmf-data", "<c8"), 1e6, 0.004))
    worst_db = max(db_over_mask(each, scenario.waveform, scenario.masks[0])[1].max() for each in stretches)
    assert worst_db <= 0 and summary["masks"]["tight"]["worst_db"] <= 0
    return np.array([np.mean(np.abs(each[each != 0]) ** 2) for each in stretches])


def test_a_burst_outside_it_does_not_bring_the_link_down_to_the_floor(tmp_path):
    assert powers_inside_the_mask(tmp_path, -17.4).min() > 1e-5


def test_it_holds_through_a_step_of_10_db(tmp_path):
    powers = powers_inside_the_mask(tmp_path, -17, "1e-13 W")
    assert powers.max() > 9 * powers.min()


def test_where_only_the_floor_can_be_met_the_link_begins_there(tmp_path):
    assert powers_inside_the_mask(tmp_path, -17.8).max() < 1e-7
