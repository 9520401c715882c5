"""The loopback's energy detector, which stands beside the transmitter with an antenna of its own."""

from gnuradio import gr

from ...blocks.air_clock import Route
from ...blocks.coexistence_channel import coexistence_channel
from ...model.primary_user import PrimaryUser
from ...model.scenario import Link, Scenario

_SELF_LOSS_DB = 40.0  # from our antenna to the detector's


def connect_detector(
    graph: gr.top_block,
    antenna: gr.basic_block,
    scenario: Scenario,
    sensed: tuple[PrimaryUser, ...],
    seed: int,
) -> tuple[gr.basic_block, gr.basic_block, Route]:
    """Returns the channel to it, the detector, and the route for its messages."""
    from ...blocks.energy_detector import energy_detector  # here, since it loads scipy.optimize

    waveform, noise_power, sensing = scenario.waveform, scenario.link.noise_power, scenario.sensing
    assert sensing is not None
    near = coexistence_channel(waveform, Link(_SELF_LOSS_DB, noise_power), scenario.primary_users, seed + 1)
    detector = energy_detector(
        waveform,
        sensed,
        None if sensing.learn_floor else noise_power,
        sensing.false_alarm,
        dwell=max(int(sensing.quiet_time / waveform.symbol_time) - 3, 1),
        hold=sensing.hold,
        own_signal=True,
        window=sensing.window,
    )
    graph.connect(antenna, near, (detector, 0))
    graph.connect(antenna, (detector, 1))
    return near, detector, Route((near.channel.block_len + 8) / waveform.samp_rate)
