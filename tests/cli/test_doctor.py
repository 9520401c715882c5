import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from gnuradio import gr
from gnuradio.crmoop.install.grc_setup import with_blocks_path
from gnuradio.crmoop.install.python_report import gnuradio_settings
from gnuradio.crmoop.install.pythons import companion_python
from gnuradio.crmoop.install.resources import PACKAGE_DIR, blocks_dir

SEEN_BY_GRC = """
from gnuradio import crmoop, gr
from gnuradio.grc.core.platform import Platform
more = {"install_prefix": gr.prefix()} if tuple(map(int, gr.version().split(".")[:2])) > (3, 10) else {}
grc = Platform(name="test", prefs=gr.prefs(), version=gr.version(), **more)
print("seen", crmoop.__file__, *grc.config.block_paths, sep="\\n")
"""


@pytest.fixture
def home(tmp_path):
    """The environment of a user with a home folder of their own."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "GR_", "GRC_"))}
    kept.pop("PYTHONNOUSERSITE", None)
    return kept | {"HOME": str(tmp_path), "GR_PREFS_PATH": str(tmp_path / ".gnuradio")}


def doctor(environment, *args):
    command = [sys.executable, "-m", "gnuradio.crmoop", "doctor", "--json", *args]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    findings = json.loads(result.stdout)["findings"]
    assert result.returncode == any(finding["status"] == "fault" for finding in findings)
    return lambda status: [finding for finding in findings if finding["status"] == status]


def test_fix_makes_the_blocks_work_in_plain_grc_and_keeps_the_users_settings(home, tmp_path):
    (tmp_path / "my blocks").mkdir()
    config = tmp_path / ".gnuradio" / "config.conf"
    config.parent.mkdir()
    mine = f"# mine\n[grc]\nlocal_blocks_path = {tmp_path}/my blocks\ncanvas_font_size = 12\n[audio]\nx = 1\n"
    config.write_text(mine)

    fresh = doctor(home)
    assert not fresh("fault") and "not on GRC's path" in fresh("note")[-1]["text"]
    assert config.read_text() == mine
    fixed = doctor(home, "--fix")
    assert fixed("fixed") and not fixed("fault")
    assert config.read_text().replace(f":{tmp_path}/.local/share/gr-crmoop/blocks", "") == mine

    seen = subprocess.check_output([companion_python(), "-c", SEEN_BY_GRC], env=home, cwd="/", text=True)
    package, *folders = (Path(line).resolve() for line in seen.partition("seen\n")[2].splitlines())
    assert package.parent == PACKAGE_DIR
    assert {blocks_dir(), (tmp_path / "my blocks").resolve()} <= set(folders)
    assert not doctor(home, "--fix")("fixed")


def test_blocks_that_grc_lists_and_cannot_run_are_a_fault(home):
    (fault,) = doctor(home | {"GRC_BLOCKS_PATH": str(blocks_dir())})("fault")
    assert "cannot import it" in fault["text"]


def test_the_path_is_read_from_a_grc_that_wants_its_install_prefix(monkeypatch):
    class Config:
        def __init__(self, version, install_prefix, version_parts=None, name=None, prefs=None):
            self.block_paths = [f"{install_prefix}/share/gnuradio/grc/blocks"]

    monkeypatch.setitem(sys.modules, "gnuradio.grc.core.Config", SimpleNamespace(Config=Config))
    assert gnuradio_settings()["block_paths"] == [f"{gr.prefix()}/share/gnuradio/grc/blocks"]


def test_a_foreign_pmt_is_found(home, tmp_path):
    (tmp_path / "site" / "pmt").mkdir(parents=True)
    (tmp_path / "site" / "pmt" / "__init__.py").touch()
    (fault,) = doctor(home | {"PYTHONPATH": str(tmp_path / "site")})("fault")
    assert "PyPI's pmt" in fault["text"] and fault["commands"] == ["unset PYTHONPATH"]


def test_a_pmt_from_pip_user_is_removed_by_the_pip_that_can(home):
    ask = [companion_python(), "-m", "site", "--user-site"]
    user_site = Path(subprocess.check_output(ask, env=home, text=True).strip())
    (user_site / "pmt-1.0.dist-info").mkdir(parents=True)
    (user_site / "pmt.py").touch()
    (fault,) = doctor(home)("fault")
    assert fault["commands"][0].startswith(f"{sys.base_prefix}/bin/python3 -m pip uninstall pmt")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", "[grc]\nlocal_blocks_path = /system:/ours\n"),
        ("[log]\nlevel = info", "[log]\nlevel = info\n[grc]\nlocal_blocks_path = /system:/ours\n"),
        ("[GRC]\na = 1\n[b]\n", "[GRC]\nlocal_blocks_path = /system:/ours\na = 1\n[b]\n"),
        ("[grc]\nlocal_blocks_path =\na = 1\n", "[grc]\nlocal_blocks_path =/ours\na = 1\n"),
        ("[grc]\r\nlocal_blocks_path=/a  # why\r\n", "[grc]\r\nlocal_blocks_path=/a:/ours  # why\r\n"),
        ("grc.local_blocks_path = /ours:/a\n", "grc.local_blocks_path = /ours:/a\n"),
        (
            "[grc]\n#local_blocks_path = /a\n",
            "[grc]\nlocal_blocks_path = /system:/ours\n#local_blocks_path = /a\n",
        ),
    ],
)
def test_the_config_changes_in_one_setting_only(before, after):
    assert with_blocks_path(before, "/ours", inherited="/system") == after
