"""Run as a script by any Python: prints, as JSON, what that interpreter has and what GRC would see."""

import sys

if __name__ == "__main__" and not getattr(sys.flags, "safe_path", False):
    del sys.path[0]  # this folder, whose modules must not shadow the ones examined

import contextlib
import importlib
import importlib.metadata
import importlib.util
import inspect
import io
import json
import os
import site

IMPORTED = ("numpy", "scipy.special", "yaml", "click", "pmt", "gnuradio.gr", "gnuradio.blocks")
LOCATED = ("matplotlib", "numba", "distributed", "gnuradio.crmoop")


def locate(name: str) -> dict:
    """Where a module is, without running it."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    found = {"file": spec.origin if spec else None, "version": "", "error": ""}
    if found["file"] and "." not in name:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found["version"] = importlib.metadata.version(name)
    return found


def load(name: str) -> dict:
    """Where a module is, and why it does not import if it does not."""
    found = locate(name)
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            importlib.import_module(name)
    except Exception as error:
        found["error"] = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return found


def gnuradio_settings() -> dict:
    from gnuradio import gr

    settings = {"version": gr.version(), "block_paths": []}
    settings["local_blocks_path"] = gr.prefs().get_string("grc", "local_blocks_path", "")
    if hasattr(gr, "paths"):  # newer releases keep their settings in the XDG folders
        settings["config_dir"] = str(gr.paths.userconf())
    else:
        settings["config_dir"] = os.environ.get("GR_PREFS_PATH") or os.path.expanduser("~/.gnuradio")
    with contextlib.suppress(Exception):  # GRC is an optional part of GNU Radio
        from gnuradio.grc.core.Config import Config

        arguments = {"version": gr.version(), "prefs": gr.prefs()}
        if "install_prefix" in inspect.signature(Config).parameters:  # after 3.10.12
            arguments["install_prefix"] = gr.prefix()
        settings["block_paths"] = Config(**arguments).block_paths
    return settings


def report() -> dict:
    modules = {name: load(name) for name in IMPORTED} | {name: locate(name) for name in LOCATED}
    if not modules["pmt"]["error"] and not hasattr(sys.modules["pmt"], "PMT_NIL"):
        modules["pmt"]["error"] = "not GNU Radio's"
    return {
        "version": list(sys.version_info[:3]),
        "prefix": sys.prefix,
        "base_prefix": sys.base_prefix,
        "user_site": site.getusersitepackages() if site.ENABLE_USER_SITE else None,
        "modules": modules,
        "gnuradio": None if modules["gnuradio.gr"]["error"] else gnuradio_settings(),
    }


if __name__ == "__main__":
    print("\n" + json.dumps(report()))
