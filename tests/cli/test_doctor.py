import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.crmoop.install.grc_setup import with_blocks_path
from gnuradio.crmoop.install.pythons import companion_python
from gnuradio.crmoop.install.resources import PACKAGE_DIR, blocks_dir

SEEN_BY_GRC = """
from gnuradio import crmoop, gr
from gnuradio.grc.core.Config import Config
print(crmoop.__file__, *Config(gr.version(), prefs=gr.prefs()).block_paths, sep="\\n")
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

    assert "not on GRC's path" in doctor(home)("fault")[0]["text"]
    assert config.read_text() == mine
    fixed = doctor(home, "--fix")
    assert fixed("fixed") and not fixed("fault")
    assert config.read_text().replace(f":{tmp_path}/.local/share/gr-crmoop/blocks", "") == mine

    seen = subprocess.check_output([companion_python(), "-c", SEEN_BY_GRC], env=home, cwd="/", text=True)
    package, *folders = (Path(line).resolve() for line in seen.splitlines())
    assert package.parent == PACKAGE_DIR
    assert {blocks_dir(), (tmp_path / "my blocks").resolve()} <= set(folders)
    assert not doctor(home, "--fix")("fixed")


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
