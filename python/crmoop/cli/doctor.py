"""`gr-crmoop doctor`: find what is wrong with the installation."""

import json
from dataclasses import asdict

import click

from ..install.checks import examine_installation


@click.command()
@click.option("--fix", is_flag=True, help="Make the blocks work in a plainly started GNU Radio Companion.")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as one JSON document.")
def doctor(fix: bool, as_json: bool) -> None:
    """Check the installation, and print the commands that mend it. Exits with 1 if there is a fault.

    Without --fix nothing is changed. With it, one folder is added to GRC's block path and one file to
    your own Python packages; your other settings stay as they are. No radio is opened or looked for.
    """
    findings = examine_installation(fix)

    faults = sum(finding.status == "fault" for finding in findings)
    if as_json:
        click.echo(json.dumps({"faults": faults, "findings": [asdict(item) for item in findings]}, indent=2))
    else:
        for finding in findings:
            click.echo(f"{finding.status:6}" + str(finding).replace("\n", "\n      "))
        click.echo(f"{faults} fault{'s' * (faults != 1)} found." if faults else "No faults found.")
    if faults:
        raise click.exceptions.Exit(1)
