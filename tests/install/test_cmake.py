"""Installing as any out-of-tree module."""

import sys
from pathlib import Path

import pytest
from gnuradio.crmoop.install.pythons import companion_python

pytestmark = pytest.mark.timeout(300)


def test_make_ctest_install_and_uninstall(user, source, tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "my prefix"
    neighbour = prefix / "share/gnuradio/grc/blocks/other.block.yml"
    neighbour.parent.mkdir(parents=True)
    neighbour.touch()
    user.run("cmake", "-S", source, "-B", build, f"-DCMAKE_INSTALL_PREFIX={prefix}")
    user.run("make", "-C", build)
    assert "100% tests passed" in user.run("ctest", "--test-dir", build, "--output-on-failure").stdout

    user.run("make", "-C", build, "install")
    (package,) = prefix.glob("lib*/python*/*-packages/gnuradio/crmoop")
    user.check_complete(companion_python(), prefix, source, PYTHONPATH=package.parents[1])
    assert (neighbour.parent / "crmoop_new.block.yml").exists()
    user.check_loopback(prefix / "bin/gr-crmoop")

    user.run("make", "-C", build, "uninstall")
    assert [path for path in prefix.rglob("*") if path.is_file() or path.name == "crmoop"] == [neighbour]


def test_under_the_interpreters_own_prefix_the_package_lands_on_its_path(user, source, tmp_path):
    query = "import sys; print(sys.prefix, *sys.path, sep='\\n')"
    prefix, *searched = user.run(companion_python(), "-c", query).stdout.splitlines()
    user.run("cmake", "-S", source, "-B", tmp_path / "build", f"-DCMAKE_INSTALL_PREFIX={prefix}")
    user.run("make", "-C", tmp_path / "build", "install", DESTDIR=tmp_path / "stage")
    (package,) = (tmp_path / "stage").rglob("*-packages/gnuradio/crmoop")
    assert str(Path("/", package.parents[1].relative_to(tmp_path / "stage"))) in searched


def test_an_interpreter_without_gnuradio_is_refused(user, source, tmp_path):
    user.run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    chosen = f"-DPYTHON_EXECUTABLE={tmp_path}/venv/bin/python"
    result = user.attempt("cmake", "-S", source, "-B", tmp_path / "build", chosen)
    assert result.returncode and "GNU Radio 3.10 does not import" in result.stderr
