"""Real ping and iperf3 over `radio duplex`, between two network namespaces that only virtual radios join.

    .venv/bin/python benchmarks/ip_link.py [uhd|soapy] [--smoke]

It needs what `./gr-crmoop test` installs, and two free cores. A primary user appears halfway through each
of the last two runs, and its limit is checked in what the device emitted.
"""

import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import click

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from flowgraphs.radio.bench import shares_of_limit, wait_for
from flowgraphs.radio.two_ends import ADDRESSES, can_make_namespaces, two_ends
from gnuradio.crmoop import PrimaryUser
from virtual_usrp import build_driver

FULL_SECONDS = 10  # of each run
SMOKE_SECONDS = 1  # the least that iperf3 takes
SETTLING = 1  # seconds after the first packets, in which the link adapts. They do not count
PACKET = 1500  # bytes, as the interface's MTU
LATE = {"center_freq": 915.06e6, "bandwidth": 30e3, "path_loss_db": 60, "limit": 1e-13}
TUNING = {"rate": 500e3, "freq": 915e6}  # of the first end. Through gr-soapy, its stream is one long burst
GRACE = 75_000  # samples: 0.1 s until the table is read, 20 ms for the limit, and the device's buffer
WINDOW = 50_000  # samples: the 0.1 s over which a limit is checked


def link_up(commands):
    wait_for(lambda: all(command.shown("received") or "link up" in command.errors for command in commands))


def goodput(backend, seconds):
    """Of test packets one way, while as many go the other way."""
    with two_ends() as ends:
        options = "--set", f"transmitter.packet_len={PACKET}"
        running = [ends.start(end, *options, backend=backend) for end in range(2)]
        link_up(running)

        def counts():
            """The packets received so far, from the far end's line each second, once any have come."""
            return [int(count) for count in re.findall(r"(\d+) received", running[1].errors) if int(count)]

        wait_for(lambda: len(counts()) > SETTLING + seconds)
        received = counts()
        return 8 * PACKET * (received[-1] - received[-1 - seconds]) / seconds


def ping(ends, seconds):
    run = ends.spawn(0, "ping", "-q", "-i", 0.04, "-c", 25 * seconds, ADDRESSES[1])

    def result():
        said = run.communicate()[0]
        loss, times = re.search(r"([\d.]+%) packet loss", said)[1], re.search(r"= (\S+)", said)[1].split("/")
        return f"ping loses {loss}; round trip {float(times[1]):.0f} ms, at most {float(times[2]):.0f}"

    return result


def tcp(ends, seconds, link_rate):
    run = ends.spawn(0, "iperf3", "--client", ADDRESSES[1], "--time", seconds, "--json")

    def result():
        rate = json.loads(run.communicate()[0])["end"]["sum_received"]["bits_per_second"]
        return f"TCP gets {rate / 1e6:.2f} Mbit/s, {rate / link_rate:.0%} of the link's goodput"

    return result


def with_a_late_user(ends, table, seconds, result):
    time.sleep(seconds / 2)
    table.with_name("fresh").write_text(json.dumps([LATE | {"name": "late"}]))
    os.replace(table.with_name("fresh"), table)
    told, said = ends.recordings[0].count, result()
    wait_for(lambda: ends.recordings[0].count > told + GRACE + WINDOW)
    share = shares_of_limit(
        ends.recordings[0], PrimaryUser("late", **LATE), told + GRACE, tuning=TUNING
    ).max()
    table.with_name("fresh").write_text("[]")
    os.replace(table.with_name("fresh"), table)
    return f"{said}; the new user gets at most {share:.0%} of its limit"


def measure(backend, smoke):
    seconds = SMOKE_SECONDS if smoke else FULL_SECONDS
    link_rate = goodput(backend, seconds)
    print(f"the link's goodput is {link_rate / 1e6:.2f} Mbit/s")
    with two_ends() as ends:
        ends.isolate()
        table = ends.folder / "users.yml"
        table.write_text("[]")
        link_up([ends.start(end, "--tun", "air0", "--users", table, backend=backend) for end in range(2)])
        for end in range(2):
            ends.give_address(end)
        ends.spawn(1, "iperf3", "--server", "--bind", ADDRESSES[1], "--forceflush").stdout.readline()
        if smoke:  # one run that takes every step of the five below
            pinged = ping(ends, seconds)
            print(with_a_late_user(ends, table, seconds, tcp(ends, seconds, link_rate)))
            print(pinged())
            return
        print(ping(ends, seconds)())
        print(tcp(ends, seconds, link_rate)())
        time.sleep(1)
        both = [ping(ends, seconds), tcp(ends, seconds, link_rate)]
        print("together: " + "; ".join([result() for result in both]))
        time.sleep(1)
        print(with_a_late_user(ends, table, seconds, ping(ends, seconds)))
        time.sleep(2)  # for the link to take back the band of the user that has left
        print(with_a_late_user(ends, table, seconds, tcp(ends, seconds, link_rate)))


@click.command()
@click.argument("backend", type=click.Choice(["uhd", "soapy"]), default="uhd")
@click.option("--smoke", is_flag=True, help="One run of 1 s, which only shows that it works.")
def main(backend, smoke):
    """Measure ping and TCP over two virtual radios."""
    if not can_make_namespaces():
        raise click.ClickException("cannot make a network namespace with a TUN interface: try it as root")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(build_driver(Path(folder) / "driver"))
        measure(backend, smoke)


if __name__ == "__main__":
    main()
