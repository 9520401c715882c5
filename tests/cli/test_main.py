import errno
import os
import signal
import subprocess
import sys
import types

import click
import pytest
from gnuradio import crmoop
from gnuradio.crmoop.cli import main as entry

CHATTY = """
import sys, threading, types, click
from gnuradio.crmoop.cli.main import main

@click.command()
@click.argument("ending")
def solve(ending):
    print("started", flush=True)
    while ending == "pipe":
        print("more")
    threading.Event().wait(60)

sys.modules["gnuradio.crmoop.cli.solve"] = types.SimpleNamespace(solve=solve)
main()
"""


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs the command line with a `solve` that raises the given error."""

    def run(*args, error=None):
        @click.command()
        @click.option("--seed", type=int)
        def solve(seed):
            if error:
                raise error

        monkeypatch.setitem(sys.modules, "gnuradio.crmoop.cli.solve", types.SimpleNamespace(solve=solve))
        with pytest.raises(SystemExit) as stop:
            entry.main(args)
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("args", "error", "message"),
    [
        (["solve"], ValueError("a.yml, line 3: wrong"), "a.yml, line 3: wrong"),
        (["solve"], FileNotFoundError(errno.ENOENT, "No such file", "out/a.png"), "out/a.png: No such file"),
        (["solve"], click.ClickException("no device"), "no device"),
        (["solve"], ModuleNotFoundError("No module named 'matplotlib'"), "doctor"),
        (["solve", "--seed", "x"], None, "'gr-crmoop solve --help'"),
        (["solve", "--sed"], None, "--sed"),
        (["resources"], None, "No such command 'resources'"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, args, error, message):
    status, out, err = run(*args, error=error)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("gr-crmoop: ") and message in err


def test_a_commands_own_status_and_bugs_pass_through(run):
    assert run("solve")[0] == 0
    assert run("solve", error=click.exceptions.Exit(3))[0] == 3
    with pytest.raises(KeyError):
        run("solve", error=KeyError("a bug"))


def test_help_and_version(run):
    status, out, _ = run()
    assert status == 0 and all(name in out for name in entry.COMMANDS)
    assert crmoop.__version__ in run("--version")[1]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gnuradio.crmoop", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "click" in imported and not {"numpy", "yaml", "gnuradio.gr"} & set(imported)


def chatty(ending):
    def accept_ctrl_c():  # a shell starts background jobs with it ignored
        signal.signal(signal.SIGINT, signal.default_int_handler)

    command = [sys.executable, "-c", CHATTY, "solve", ending]
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=accept_ctrl_c
    )
    assert process.stdout.readline() == b"started\n"
    return process


def test_ctrl_c():
    with chatty("wait") as process:
        os.kill(process.pid, signal.SIGINT)
        assert (process.wait(30), process.stderr.read()) == (130, b"gr-crmoop: interrupted\n")


def test_a_closed_pipe_ends_quietly():
    with chatty("pipe") as process:
        process.stdout.close()
        assert (process.wait(30), process.stderr.read()) == (141, b"")
