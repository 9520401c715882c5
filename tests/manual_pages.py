"""Reads the manual's code blocks and tables, for the tests that follow it."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def code_blocks(text):
    """The language and the code of each fenced block."""
    found = re.findall(r"(?ms)^( *)```(\w*)\n(.*?)^ *```", text)
    return [(language, re.sub(f"(?m)^{indent}", "", code)) for indent, language, code in found]


def table(text, *first_columns):
    """The cells of each row under the header that starts with these columns."""
    lines = text.split(f"\n| {' | '.join(first_columns)} |")[1].split("\n\n")[0].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def tutorial_scenario():
    """`mine.yml`, as it is by the end of the tutorial."""
    return "".join(code for language, code in code_blocks(TUTORIAL) if language == "yaml")
