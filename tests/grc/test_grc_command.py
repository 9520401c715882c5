import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.crmoop.install.resources import PACKAGE_DIR, blocks_dir, examples_dir

COMMAND = [sys.executable, "-m", "gnuradio.crmoop", "grc"]
REPORT = """
import json, os, sys
from gnuradio import crmoop
print(json.dumps([sys.executable, sys.argv[1:], os.environ.get("GRC_BLOCKS_PATH"), crmoop.__file__]))
"""


@pytest.fixture
def environment(grc_environment, tmp_path):
    plain = {key: value for key, value in grc_environment.items() if key != "GRC_BLOCKS_PATH"}
    return plain | {"XDG_DATA_HOME": str(tmp_path / "data"), "XDG_CACHE_HOME": str(tmp_path / "cache")}


@pytest.fixture
def grc(environment, tmp_path):
    """Runs the command with an editor that reports how it was started."""
    editor = tmp_path / "gnuradio-companion"
    editor.write_text(f"#!{sys.executable}{REPORT}")
    editor.chmod(0o755)

    def run(*arguments, **changes):
        settings = environment | {"PATH": str(tmp_path), "DISPLAY": ":0"} | changes
        return subprocess.run(
            [*COMMAND, *arguments], env=settings, cwd=tmp_path, capture_output=True, text=True, timeout=60
        )

    return run


def test_the_real_editor_opens_an_example_with_every_block_found(environment, display):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(
        [*COMMAND, "dashboard"], env=environment | {"DISPLAY": display}, **options
    ) as editor:
        try:
            output = ""
            while ">>> Done" not in output and ">>> Failure" not in output:
                line = editor.stdout.readline()
                assert line, output
                output += line
        finally:
            editor.kill()
    assert str(blocks_dir()) in output and "dashboard.grc" in output
    assert not any(word in output for word in ("Error", "Failure", "Traceback", "not found")), output


def test_an_example_is_copied_once_and_edits_are_kept(grc, tmp_path):
    python, (copy,), folders, package = json.loads(grc("Stock-Chain", GRC_BLOCKS_PATH="/theirs").stdout)
    assert python == sys.executable and Path(package).resolve().parent == PACKAGE_DIR
    assert folders.split(os.pathsep)[0] == "/theirs"
    assert Path(copy).is_relative_to(tmp_path / "data")
    assert Path(copy).read_bytes() == (examples_dir() / "stock_chain.grc").read_bytes()

    Path(copy).write_text("edited")
    (tmp_path / "minimal.grc").touch()
    again = grc("stock_chain", "minimal.grc", GRC_BLOCKS_PATH=str(blocks_dir()))
    assert json.loads(again.stdout)[1:3] == [[copy, str(tmp_path / "minimal.grc")], str(blocks_dir())]
    assert Path(copy).read_text() == "edited" and "with your changes" in again.stderr


def test_an_editor_behind_a_wrapper_is_given_the_package(grc, tmp_path):
    (tmp_path / "gnuradio-companion").write_text('#!/bin/sh\necho "$PYTHONPATH"\n')
    folder = Path(grc().stdout.strip().split(os.pathsep)[0])
    assert (folder / "gnuradio" / "crmoop").resolve() == PACKAGE_DIR


@pytest.mark.parametrize(
    ("arguments", "changes", "complaint"),
    [
        (["dashbord"], {}, "dashbord: no such file; the examples are dashboard, minimal,"),
        (["."], {}, ".: is a folder"),
        (["minimal"], {"DISPLAY": ""}, "needs a display"),
        (["minimal"], {"PATH": "/nowhere"}, "gnuradio-companion is not on PATH"),
    ],
)
def test_what_cannot_work_gets_one_message(grc, tmp_path, arguments, changes, complaint):
    result = grc(*arguments, **changes)
    assert result.returncode == 2 and result.stderr.count("\n") == 1 and complaint in result.stderr
    assert not (tmp_path / "data").exists()
