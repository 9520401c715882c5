"""Real blocks under a random series of everything that a user might do, against a model of what was meant.

The model shares no code with the product. Only the clock is made up. `CRMOOP_MACHINE_STEPS=100000` makes a
long run, and `CRMOOP_MACHINE_SEED` another one.
"""

import os
import shutil
import tempfile
import time
from collections import Counter
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, crmoop, gr, pdu
from gnuradio.crmoop.blocks import messages
from graphs import Feeder, post
from hypothesis import HealthCheck, Phase, seed, settings, strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

STEPS = int(os.environ.get("CRMOOP_MACHINE_STEPS", "800"))
SIZE, PREFIX, RATE, CENTRE, FULL_SCALE, LOSS_DB, WIDTH = 32, 8, 1e6, 900e6, 16.0, 100, 60e3
WAVEFORM = crmoop.Waveform(SIZE, PREFIX, RATE, CENTRE, 0, range(-12, 13))
TIMELINE = (20.0, 60.0)  # when the first table's source has its own user on the air

names, tables = st.sampled_from("abc"), st.sampled_from([0, 1])
limits = st.sampled_from([1e-12, 3e-13, 1e-13, 3e-14])
places = st.sampled_from([CENTRE + offset for offset in (-300e3, -100e3, 150e3, 320e3)])
tunings = st.sampled_from([CENTRE + offset for offset in (-100e3, 0, 70e3)])
rows = st.dictionaries(st.sampled_from(["x", "y"]), st.tuples(limits, places), min_size=1)

# A rectangular pulse's spectrum on a fine grid, for each subcarrier.
GRID = np.fft.fftfreq(8000, 1 / RATE)
TONES = np.exp(2j * np.pi * np.outer(np.arange(SIZE) - SIZE // 2, np.arange(SIZE + PREFIX)) / SIZE)
SPECTRA = np.abs(np.fft.fft(TONES, len(GRID))) ** 2 / (len(GRID) * (SIZE + PREFIX))

clock = SimpleNamespace(now=0.0)
counts = Counter()


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(1e-4)


def whole(name, limit, place):
    return {"name": name, "limit": limit, "path_loss_db": LOSS_DB, "center_freq": place, "bandwidth": WIDTH}


class Control(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        # What was meant.
        self.users, self.active, self.lifetimes = {}, set(), {}
        self.owed, self.nameless, self.unknown = {}, [], set()
        self.listed = [{"x": (1e-12, CENTRE + 320e3)}, {"x": (1e-12, CENTRE - 300e3)}]
        self.tuned, self.full_scale, self.has_ended = CENTRE, FULL_SCALE, False

        clock.now, self.turn, self.folder = 0.0, 0, Path(tempfile.mkdtemp())
        self.save(0), self.save(1)
        timed = crmoop.PrimaryUser(**whole("timed", 1e-13, CENTRE + 50e3), on_air=[TIMELINE])
        self.sources = [crmoop.pu_source([timed][n:], self.folder / f"{n}.csv", CENTRE) for n in (0, 1)]
        self.allocator = crmoop.power_allocator(WAVEFORM, 1.0, 0.0)
        self.scaler, self.symbols = (
            crmoop.subcarrier_scaler(SIZE, FULL_SCALE),
            pdu.pdu_to_tagged_stream(gr.types.complex_t, "len"),
        )
        self.graph, self.sink = gr.top_block(), blocks.vector_sink_c(SIZE)
        self.graph.connect(self.symbols, blocks.stream_to_vector(8, SIZE), self.scaler, self.sink)
        self.graph.msg_connect(self.allocator, "allocation", self.scaler, "allocation")
        for source in self.sources:
            self.graph.msg_connect(source, "pu", self.allocator, "pu")
        self.neighbour = Feeder(self.graph, self.allocator, "pu")
        self.graph.start()

    def teardown(self):
        self.graph.stop()
        self.graph.wait()
        shutil.rmtree(self.folder)

    def save(self, table):
        lines = [
            f"{name},{limit},{LOSS_DB},{at},{WIDTH}\n" for name, (limit, at) in self.listed[table].items()
        ]
        (self.folder / f"{table}.csv").write_text(
            "name,limit,path_loss_db,center_freq,bandwidth\n" + "".join(lines)
        )

    def tell(self, message):
        post(self.allocator, "pu", message)

    def command(self, message):
        post(self.allocator, "cmd", message)

    def heard_of(self, name, *fields):
        """A good message about `name`, which makes it active."""
        self.active.add(name)
        self.owed[name] = self.owed.get(name, set()) - set(fields)
        if name in self.lifetimes:
            self.lifetimes[name] = clock.now + 5

    def wait(self, seconds):
        """In steps, as long as a table's source takes to read it twice."""
        for step in (seconds, 0.11, 0.11):
            clock.now += step
            for source in self.sources:
                source.listener_starting()

    running = precondition(lambda self: not self.has_ended)

    @running
    @rule(name=names, limit=limits, place=places, expires=st.booleans())
    def announce(self, name, limit, place, expires):
        self.tell(whole(name, limit, place) | {"valid_for": 5.0 if expires else float("inf")})
        self.users[name] = limit, place
        self.lifetimes.pop(name, None)
        self.lifetimes |= {name: 0} if expires else {}
        self.heard_of(name, "limit", "place")

    @running
    @rule(name=names, limit=limits, change=st.sampled_from(["limit", "nothing", "withdraw"]))
    def amend(self, name, limit, change):
        if change == "withdraw":
            self.tell({"name": name, "active": False})
            self.active.discard(name)
            self.lifetimes.pop(name, None)
            if name not in self.users:
                self.owed.pop(name, None)
        elif name in self.users and change == "limit":
            self.tell({"name": name, "limit": limit})
            self.users[name] = limit, self.users[name][1]
            self.heard_of(name, "limit")
        elif name in self.users:
            self.tell({"name": name})
            self.heard_of(name)

    @running
    @rule(name=names, slip=st.sampled_from([("limt", 1e-15), ("limit", "low"), ("centre_freq", CENTRE)]))
    def slip(self, name, slip):
        self.tell({"name": name, slip[0]: slip[1]})
        self.owed.setdefault(name, set()).add("limit" if slip[0].startswith("lim") else "place")
        self.active.add(name)

    @running
    @rule(place=places, naming=st.sampled_from([{}, {"Name": "d"}, {"name": 7}, {"name": ""}]))
    def forget_the_name(self, place, naming):
        message = whole("d", 2e-13 + 1e-16 * self.turn, place)
        self.tell({key: value for key, value in message.items() if key != "name"} | naming)
        self.nameless.append((message | {"name": f"d{self.turn}"}, place))

    @precondition(lambda self: self.nameless and not self.has_ended)
    @rule(resend=st.booleans())
    def mend_the_name(self, resend):
        if resend:
            message, place = self.nameless.pop()
            self.tell(message)
            self.users[message["name"]] = message["limit"], place
            self.active.add(message["name"])
        else:
            self.tell({"name": "(unnamed)", "active": False})
            self.nameless.clear()

    @running
    @rule(port=st.sampled_from(["pu", "cmd", "csi"]), junk=st.sampled_from([5, "text", {"what": 1}, None]))
    def junk(self, port, junk):
        post(self.allocator, port, junk)

    @running
    @rule(bursts=st.lists(st.integers(1, 4), min_size=2, max_size=3))
    def estimate(self, bursts):
        """Checked here, since `settle` solves again, and would hide a fault."""
        rng = np.random.default_rng(self.turn)
        for count in bursts:
            for channel in rng.standard_normal((count, 2 * SIZE), np.float32).view(np.complex64):
                post(self.allocator, "csi", messages.csi(channel, 1e-6))
            soon(partial(self.has_answered, abs(channel[SIZE // 2]) ** 2 / 1e-6))
            self.check()

    def has_answered(self, gamma_at_dc):
        with self.allocator._lock:
            gamma = self.allocator._supervisor.estimates.gamma
            return gamma is not None and np.isclose(gamma[SIZE // 2], gamma_at_dc) and self.is_idle()

    def is_idle(self):
        return self.allocator._supervisor.is_up_to_date and not self.allocator._worker.is_busy

    @running
    @rule(table=tables, listed=st.none() | rows)
    def rewrite_a_table(self, table, listed):
        self.listed[table] = listed
        self.save(table) if listed else (self.folder / f"{table}.csv").write_text("name,limit\nx,soon\n")
        self.wait(0.11)

    @running
    @rule(
        freq=tunings, form=st.sampled_from(["dict", "pair", "tuple", "tune", "mtune", "receiver", "manual"])
    )
    def retune(self, freq, form):
        value = pmt.from_double(freq)
        self.command(
            {
                "dict": {"freq": freq, "lo_offset": 1e6},
                "pair": pmt.cons(pmt.intern("freq"), value),
                "tuple": pmt.to_pmt(("freq", freq, 0)),
                "tune": {"tune": pmt.cons(value, pmt.from_double(0))},
                "mtune": {"mtune": {"target_freq": freq}},
                "receiver": {"freq": freq, "gain": 30.0, "direction": "RX"},
                "manual": {"lo_freq": freq, "dsp_freq": 0.0},
            }[form]
        )
        if form != "receiver":
            self.tuned = freq
            (self.unknown.add if form == "manual" else self.unknown.discard)("frequency")

    @running
    @rule(watts=st.sampled_from([16.0, 50.0, 400.0]), gain=st.booleans(), told=st.booleans())
    def change_the_gain(self, watts, gain, told):
        if gain:
            self.command({"gain": float(self.turn)})
            self.full_scale = watts
            self.unknown.add("full scale")
        if told:
            self.command({"full_scale_power": self.full_scale})
            self.unknown.discard("full scale")

    @running
    @rule()
    def mend_everything(self):
        """Or the machine would spend nearly all its time silent, where little can go wrong."""
        self.mend_the_name(resend=False)
        for name in sorted(self.owed.keys() | self.lifetimes.keys()):
            self.announce(name, 1e-13, CENTRE - 100e3, expires=False)
        self.retune(self.tuned, "dict")
        self.change_the_gain(0, gain=False, told=True)
        self.settle()
        for table in (0, 1):
            if not self.listed[table]:
                self.rewrite_a_table(table, {"y": (3e-13, CENTRE + 150e3)})

    @rule(seconds=st.sampled_from([1.3, 4.1, 17.0]))
    def time_passes(self, seconds):
        self.wait(seconds)

    @rule(restart=st.booleans())
    def lock_or_restart(self, restart):
        if restart:
            self.graph.stop(), self.graph.wait(), self.graph.start()
        else:
            self.graph.lock(), self.graph.unlock()
        self.has_ended = False

    @running
    @rule(really=st.sampled_from([False, False, True]))
    def a_neighbour_finishes(self, really):
        if really:
            post(self.neighbour, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
            soon(lambda: self.scaler._permit.has_ended)
            self.has_ended = True

    def settle(self):
        """An alpha that has not been used shows when all that came before it has been taken in."""
        self.turn += 1
        alpha = self.turn * 1e-9
        self.command({"alpha": alpha})

        def has_published():
            """After an answer that was slow, as on a busy machine, the next is made in the worker."""
            with self.allocator._lock:
                is_renewed = self.allocator._renewed > clock.now - 0.2  # only its own thread can do that
                return (
                    self.allocator._supervisor.strategy.goal.alpha == alpha and is_renewed and self.is_idle()
                )

        soon(has_published)

    def emitted(self):
        """The watts at the antenna on each subcarrier, for a symbol of ones."""
        soon(lambda: not self.scaler.nmsgs(pmt.intern("allocation")))
        self.sink.reset()
        post(self.symbols, "pdus", pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(SIZE, [1] * SIZE)))
        soon(self.sink.data)
        return np.abs(self.sink.data()) ** 2 * self.full_scale

    @invariant()
    def it_is_silent_with_a_reason_or_keeps_every_limit(self):
        if not self.has_ended:
            self.settle()
        self.check()

    def check(self):
        causes = {
            "ended": self.has_ended,
            "not understood": any(self.owed.get(name) for name in self.active),
            "no 'name'": self.nameless,
            "lapsed": any(clock.now >= lapses for lapses in self.lifetimes.values()),
            "reports": not all(self.listed),
        } | dict.fromkeys(self.unknown, True)
        causes, watts = [cause for cause, holds in causes.items() if holds], self.emitted()
        counts["silent" if causes else "sending"] += 1
        if causes:
            assert not watts.any(), causes
            soon(lambda: any(cause in self.scaler.silent for cause in causes))
            return
        protected = [self.users[name] for name in self.active]
        protected += [entry for table in self.listed for entry in table.values()]
        protected += [(1e-13, CENTRE + 50e3)] * (TIMELINE[0] <= clock.now < TIMELINE[1])
        density = watts @ SPECTRA * 10 ** (-LOSS_DB / 10)
        used = [density[abs(self.tuned + GRID - at) < WIDTH / 2].sum() / limit for limit, at in protected]
        assert 0.8 < max(*used, watts.sum()) <= 1 + 1e-5, self.allocator.silent


@pytest.mark.timeout(120 + STEPS // 20)
def test_no_series_of_events_breaks_a_limit_or_leaves_a_needless_silence(monkeypatch, caplog):
    caplog.set_level("ERROR", "gnuradio.crmoop")
    for module in (
        "messages.permit",
        "messages.source_lease",
        "power_allocator",
        "pu_source",
        "subcarrier_scaler",
    ):
        made_up = SimpleNamespace(monotonic=lambda: clock.now, perf_counter=time.perf_counter)
        monkeypatch.setattr(import_module(f"gnuradio.crmoop.blocks.{module}"), "time", made_up)
    counts.clear()
    limits = {
        "max_examples": min(STEPS // 40, 50),
        "stateful_step_count": 50,
        "deadline": None,
        "database": None,
    }
    chosen = settings(**limits, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
    while counts.total() < STEPS:
        machine = seed(f"{os.environ.get('CRMOOP_MACHINE_SEED', 0)}/{counts.total()}")(lambda: Control())
        run_state_machine_as_test(machine, settings=chosen)
    print(dict(counts))
    assert min(counts["sending"], counts["silent"]) > STEPS / 10
