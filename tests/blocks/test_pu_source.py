import pmt
import pytest
from array_link import WAVEFORM
from gnuradio import crmoop, gr
from gnuradio.crmoop.model.propagation import Propagation
from graphs import Probe, post, read_pdu, running, wait_for

TABLE = "name,limit,path_loss_db,center_freq,bandwidth\ntv,-100 dBm,90,900.8 MHz,300 kHz\n"


def protected(source):
    graph, allocator = gr.top_block(), crmoop.power_allocator(WAVEFORM, 1.0, wait_for_pu=True)
    graph.msg_connect(source, "pu", allocator, "pu")
    return graph, allocator, Probe(graph, allocator, "allocation", read_pdu)


def sends_for(*names):
    return lambda allocation: (
        allocation["vector"].any() and set(allocation["interference"] or ()) == set(names)
    )


def test_a_changed_file_is_followed_and_a_broken_one_means_silence(tmp_path):
    path = tmp_path / "users.csv"
    path.write_text(TABLE)
    source = crmoop.pu_source(path=path, center_freq=900e6)
    graph, _, allocations = protected(source)
    with running(graph):
        allocations.wait(sends_for("tv"))
        path.write_text(TABLE + "mic,-100 dBm,90,900.2 MHz,100 kHz\n")
        allocations.wait(sends_for("tv", "mic"))
        path.write_text(TABLE + "mic,-100 dBm,90,900.2 MHz,\n")
        assert "half a band" in allocations.wait(lambda a: not a["vector"].any())["silent"]
        path.write_text(TABLE.replace("tv", "radar"))
        allocations.wait(sends_for("radar"))
        path.unlink()
        allocations.wait(lambda a: not a["vector"].any())


def test_a_distance_in_the_file_goes_by_the_given_propagation(tmp_path):
    (tmp_path / "users.csv").write_text("name,limit,distance\ntv,-100 dBm,1 km\n")
    source = crmoop.pu_source(path=tmp_path / "users.csv", center_freq=900e6, propagation=Propagation(2))
    graph = gr.top_block()
    told = Probe(graph, source, "pu", pmt.to_python)
    with running(graph):
        assert wait_for(lambda: told.seen)[0]["path_loss_db"] == pytest.approx(91.5, abs=0.05)


def test_a_file_that_is_bad_from_the_start_is_an_error(tmp_path):
    (tmp_path / "users.csv").write_text("")
    with pytest.raises(ValueError, match="users.csv"):
        crmoop.pu_source(path=tmp_path / "users.csv", center_freq=900e6)


def test_a_timeline_runs_on_the_wall_clock_and_no_users_is_information_too():
    source = crmoop.pu_source([crmoop.PrimaryUser("mic", 1e-13, 130, on_air=[(0, 0.2)])])
    graph, _, allocations = protected(source)
    told = Probe(graph, source, "pu", pmt.to_python)
    with running(graph):
        wait_for(lambda: any(message["name"] == "mic" and not message["active"] for message in told.seen))
        allocations.wait(sends_for())
    assert [message["active"] for message in told.seen if message["name"] == "mic"] == [True, False]
    nobody = crmoop.pu_source()
    graph, _, allocations = protected(nobody)
    with running(graph):
        allocations.wait(sends_for())


def test_messages_with_a_lifetime_are_renewed_in_time():
    graph = gr.top_block()
    source = crmoop.pu_source([crmoop.PrimaryUser("tv", 1e-13, 130)], valid_for=3, external_clock=True)
    told, ticks = Probe(graph, source, "pu", pmt.to_python), Probe(graph, source, "tick")

    def about_tv():
        return [message for message in told.seen if message["name"] == "tv"]

    with running(graph):
        for count, now in enumerate((0, 0.5, 1.0, 1.5, 2.0), 1):
            post(source, "clock", {"time": now})
            wait_for(lambda count=count: len(ticks.seen) == count)
        wait_for(lambda: len(about_tv()) == 3)
    assert {message["valid_for"] for message in about_tv()} == {3}
