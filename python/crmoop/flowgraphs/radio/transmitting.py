"""What every run that transmits on a radio has, whatever makes its frames."""

from typing import Any

from ...blocks import messages
from ...blocks.leakage_monitor import leakage_monitor
from ...blocks.message_sink import message_sink
from ...blocks.radio_meter import radio_meter
from ...files.users.user_file import load_users
from ...model.checks import number
from ...model.primary_user import PrimaryUser
from ...model.scenario import Scenario
from ..transmitter import TransmitterChain
from .calibration import calibrate
from .device import RadioSide
from .offset_spurs import OffsetSpurs, is_offset
from .outlet import BurstOutlet, Outlet, StreamOutlet
from .run import RadioRun
from .scenario import blind_spots, on_a_radio, without_offset_spurs
from .settings import DEFAULT_HEADROOM_DB
from .soapy_drivers import with_dac_bits
from .tally import RadioTally


class TransmittingRun(RadioRun):
    """Calibration, the scenario in force, the monitor, the tally and the wind-down.

    A subclass builds a chain for `self.scenario`, with `drop_idle=radio.takes_bursts` and the same
    `users_path`, and passes it to `_attach`. It offers no new packet once `_ending` is set.

    `full_scale_power` is the user's calibration, and `max_power` stays `headroom_db` under full scale.
    `users_path` names a table of further primary users to follow. After a run, `has_sent_all` says that the
    device was given every packet, and `end_confirmed` that the last frame has left it.
    """

    _core = -1
    _is_idle = False  # whether it may well have had no packet to send

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        radio: RadioSide,
        *,
        full_scale_power: float | None = None,
        headroom_db: float = DEFAULT_HEADROOM_DB,
        policy: str = "moop",
        users_path: str = "",
    ) -> None:
        super().__init__(name, radio)
        if radio.settings.backend == "soapy":
            scenario = with_dac_bits(scenario, radio.settings, self.notes)
        waveform, ours = radio.waveform, scenario.transmitter
        headroom_db = number("the headroom in dB", headroom_db, 6, 40)
        self.calibration = calibrate(radio, full_scale_power, ours.max_power * 10 ** (headroom_db / 10))
        self.scenario = on_a_radio(
            scenario, waveform, self.calibration.full_scale_power, headroom_db, self.notes
        )
        self._spurs = None
        if (ours.amplifier.leak or ours.amplifier.image) and is_offset(waveform, radio.lo_freq):
            self._spurs = OffsetSpurs(waveform, self.scenario.transmitter, radio.lo_freq)
            listed = load_users(users_path, waveform.center_freq, scenario.propagation) if users_path else ()
            self.scenario = without_offset_spurs(
                self.scenario, self._spurs, scenario.primary_users + listed, self.notes
            )
        self._facts = {"scenario": scenario.name, "policy": policy, **radio.summary()}
        self._users_path, self._knows_leak = users_path, ours.carrier_leak_db is not None
        self.air_time = 0.0
        self._ending = self.has_sent_all = self.end_confirmed = False
        self._obstacle = ""  # what kept packets waiting as the run ended

    def _attach(self, chain: TransmitterChain) -> None:
        """Join output 0 of `chain.tx` to the radio, and watch it."""
        graph, radio, waveform = self.graph, self.radio, self.radio.waveform
        self.chain, users, masks = chain, chain.primary_users, self.scenario.masks
        users = tuple(map(self._our_part, users))
        chain.users.adjust = self._our_part  # also for users that the table gains later
        chain.allocator.set_primary_users(users)
        self.notes.extend(blind_spots(users, waveform, radio.lo_freq, masks, self._knows_leak))
        if self._users_path:
            self.notes.append(f"following {self._users_path}; on_air there counts from the start of the run.")
        self.meter = radio_meter(waveform.samp_rate)
        self.tally = RadioTally(users, masks)
        self._monitor = leakage_monitor(waveform, users, self.calibration.full_scale_power, masks=masks)
        self._sink = message_sink(
            pu=lambda message: self.tally.take_user(message, self.meter.samples / waveform.samp_rate),
            measured=lambda message: self.tally.take_report(message, chain.allocator.allocation.interference),
            ready=self._take_ready,
        )
        outlet = BurstOutlet if radio.takes_bursts else StreamOutlet
        self._outlet: Outlet = outlet(graph, radio, self.meter, self.tally)
        for reader in (self._outlet.input, self._monitor, self.meter):
            graph.connect(chain.tx, reader)
        graph.msg_connect(self._monitor, "measured", chain.allocator, "measured")
        graph.msg_connect(chain.users, "pu", self._monitor, "pu")
        graph.msg_connect(chain.users, "pu", self._sink, "pu")
        graph.msg_connect(self._monitor, "measured", self._sink, "measured")
        graph.msg_connect(chain.tx, "ready", self._sink, "ready")
        self._watched += [chain, self._monitor, self.meter, *self._outlet.parts]

    def _our_part(self, user: PrimaryUser) -> PrimaryUser:
        """The user with the part of its limit that is left for our samples."""
        return self._spurs.user_left(user) if self._spurs else user

    def summary(self) -> dict[str, Any]:
        """The JSON keys that do not depend on what is sent."""
        ours = self.scenario.transmitter
        return self._facts | {
            "calibration": self.calibration.source,
            "full_scale_power_w": self.calibration.full_scale_power,
            "max_power_w": ours.max_power,
            "headroom_db": ours.backoff_db,
            "dac_bits": ours.dac_bits,
            "duration_s": self.elapsed,
            **self._outlet.summary(),
            "peak_dbfs": self.meter.peak_db,
            "clipped_samples": self.meter.clipped,
            "end_confirmed": self.end_confirmed,
            "primary_users": self.tally.users(self.radio.waveform),
            "masks": self.tally.masks(),
            "notes": self.notes,
            "why_nothing_was_sent": "" if self.chain.tx.packets_sent or self._is_idle else self._obstacle,
        }

    def _take_ready(self, message: messages.Pmt) -> None:
        self.air_time = messages.read_time(message)

    def _position(self) -> float:
        self._outlet.watch()
        return self.air_time

    def _wind_down(self) -> None:
        """Let the frames under way leave the antenna: a burst that is cut off is lost, and splatters."""
        self.has_sent_all, self._ending = self._is_done(), True
        self._obstacle = self.chain.tx.why_waiting()
        self.chain.allocator.set_alpha(1)  # no power is wanted, not even to sound with
        self._outlet.drain(lambda: self.air_time, lambda: self._interrupted)

    def _stopped(self) -> None:
        self._sink.drain()
        self.end_confirmed = self._outlet.close()
