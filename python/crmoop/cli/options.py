"""Options that several commands take."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

from ..files import units
from ..files.scenario.scenario_file import load_scenario
from ..model.goal import POLICIES, Goal
from ..model.scenario import Scenario
from .running import stdout_to_stderr


class Quantity(click.ParamType):
    """A number with an optional unit, such as `500ms` or `-10dBm`."""

    def __init__(self, name: str, kind: units.Kind) -> None:
        self.name, self._kind = name, kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return units.quantity(value, self._kind)
        except ValueError as error:
            self.fail(str(error), param, ctx)


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)
open_loop_option = click.option(
    "--open-loop",
    is_flag=True,
    help="Send a robust fixed mode, with no feedback. Sets transmitter.open_loop.",
)


class PolicyChoice(click.ParamType):
    """It stays text, which a study's workers can be given."""

    name, choices = "|".join([*POLICIES, "FILE.py:FUNCTION"]), POLICIES

    def get_metavar(self, *_: Any, **__: Any) -> str:
        return f"[{self.name}]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if value not in POLICIES:
            from ..allocation.own_policy import checked_policy

            with stdout_to_stderr():
                checked_policy(value)
        return value


def loading_options(command: Callable[..., None]) -> Callable[..., None]:
    """--policy, --alpha and --set. Pass the last two to `chosen_scenario`."""
    for option in (
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="KEY=VALUE",
            help="Change a scenario key, as in link.doppler=2Hz.",
        ),
        click.option(
            "--alpha",
            type=float,
            help="The weight on power, from 0 (most rate) to 1. Replaces the scenario's goal.",
        ),
        click.option(
            "--policy",
            type=PolicyChoice(),
            default="moop",
            show_default=True,
            help="How to share out the power. FILE.py:FUNCTION is a rule of your own.",
        ),
    ):
        command = option(command)
    return command


def chosen_scenario(
    name: str, alpha: float | None, settings: tuple[str, ...], open_loop: bool = False
) -> Scenario:
    for setting in settings:
        if "=" not in setting:
            raise ValueError(f"--set {setting}: write KEY=VALUE")
    scenario = load_scenario(name, dict(setting.split("=", 1) for setting in settings))
    if open_loop:
        scenario = replace(scenario, transmitter=replace(scenario.transmitter, open_loop=True))
    if alpha is None:
        return scenario
    return replace(scenario, transmitter=replace(scenario.transmitter, goal=Goal(alpha)))
