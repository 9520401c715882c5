"""A user's own rule for sharing out the power, held to the same limits as ours."""

import hashlib
import marshal
import os
import runpy
import threading
import traceback
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..files.reading import note_read
from ..model.checks import FieldError
from ..model.goal import POLICIES

#: `rule(gamma, weights, limits, max_power)` gives the watts on each carrier in use.
Rule = Callable[[np.ndarray, np.ndarray, np.ndarray, float], np.ndarray]
#: One of `POLICIES`, a rule, or "FILE.py:FUNCTION", which names one.
Policy = str | Rule


class PolicyError(ValueError):
    """A user's rule has failed."""


def checked_policy(policy: Policy) -> Policy:
    """One of `POLICIES`, or a rule. A file that is named is run, as an import would run it."""
    if callable(policy) or (isinstance(policy, str) and policy in POLICIES):
        return policy
    path, _, name = policy.rpartition(":") if isinstance(policy, str) else ("", "", "")
    if not path.endswith(".py"):
        options = ", ".join(POLICIES)
        raise FieldError("policy", f"must be one of {options}, or FILE.py:FUNCTION, not {policy!r}")
    note_read(path)
    try:
        names = _run(os.path.abspath(path), os.stat(path).st_mtime_ns)
    except BaseException as error:
        _pass_on_ctrl_c(error)
        raise FieldError("policy", f"cannot be loaded from {path}: {_described(error)}") from None
    if not callable(names.get(name)):
        raise FieldError("policy", f"names {name!r}, but {path} has no such function")
    return names[name]


def policy_name(policy: Policy) -> str:
    """For tables and JSON."""
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)


def policy_fingerprint(policy: Policy) -> str:
    """It changes with the rule's code, so that a study does not resume with another rule's results."""
    if isinstance(policy, str) and policy in POLICIES:
        return policy
    if isinstance(policy, str):
        with open(policy.rpartition(":")[0], "rb") as file:
            code = file.read()
    else:
        code = marshal.dumps(policy.__code__) if hasattr(policy, "__code__") else repr(policy).encode()
    return f"{policy_name(policy)} {hashlib.sha256(code).hexdigest()}"


def held_to_limits(rule: Rule, gamma: np.ndarray, rows: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The rule's answer, scaled down as a whole until `rows @ power <= bounds`. The last row is the total.

    It gets copies, so that nothing that it does to its arguments can loosen a limit.
    """
    name = policy_name(rule)
    try:
        answer = np.asarray(rule(gamma.copy(), rows[:-1].copy(), bounds[:-1].copy(), float(bounds[-1])))
    except BaseException as error:
        _pass_on_ctrl_c(error)
        raise PolicyError(f"the policy {name!r} failed with {_described(error)}") from error
    if answer.shape != gamma.shape or answer.dtype.kind not in "biuf":
        got = "None" if answer.tolist() is None else f"{answer.dtype} in the shape {answer.shape}"
        raise PolicyError(f"the policy {name!r} must return {len(gamma)} real powers, not {got}")
    power = answer.astype(float)
    if not np.all((power >= 0) & (power < np.inf)):
        raise PolicyError(f"the policy {name!r} returned a power that is negative, infinite or not a number")
    loads = rows @ power
    over = loads > bounds
    return power * (bounds[over] / loads[over]).min(initial=1.0)


@lru_cache(maxsize=8)
def _run(path: str, changed: int) -> dict:
    return runpy.run_path(path, run_name="policy")


def _pass_on_ctrl_c(error: BaseException) -> None:
    """Every other way out of the user's code, such as `sys.exit()`, is a failure of that code.

    Python delivers Ctrl-C to the main thread alone, so in any other the code itself has raised it.
    """
    if isinstance(error, KeyboardInterrupt) and threading.current_thread() is threading.main_thread():
        raise error


def _described(error: BaseException) -> str:
    """With the line of the user's code that it came from, since no traceback is shown."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = os.path.dirname(os.path.dirname(__file__)) + os.sep
    theirs = [each for each in frames if not each.filename.startswith(ours) and "runpy" not in each.filename]
    lines = [each.lineno for each in theirs if each.filename == theirs[0].filename]  # not in a library
    place = f", at line {lines[-1]} of {os.path.basename(theirs[0].filename)}" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"
