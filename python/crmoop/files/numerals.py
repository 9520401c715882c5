"""Numbers as people and spreadsheets spell them."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

MAX_NUMERAL_LEN = 200

_DASHES = dict.fromkeys(map(ord, "−‐‑‒–—﹣"), "-")
_RAISED = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
_NUMERAL = re.compile(
    r"""(?P<sign>[+-]?)\ *
    (?: 10\ *(?:\^|\*\*)\ *\(?(?P<power>[+-]?\d{1,4})\)?
      | (?P<digits>[.,]?\d(?:[\d.,]|[\ '’_](?=\d))*)
        (?:(?:e|\ *[x×*·]\ *10\ *(?:\^|\*\*))\(?(?P<exponent>[+-]?\d{1,4})\)?)?
    )(?!\d)""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<gap>[ '’.,])\d{3}(?:(?P=gap)\d{3})*|\d+(?:_\d+)+")


def plain(text: str) -> str:
    """`text` with typographic minus signs, spaces, digits and superscripts in their ASCII form."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _RAISED.sub(r"^\g<0>", text)).translate(_DASHES)
    return " ".join(text.split())


def split_number(text: str, marks: str = ".") -> tuple[Decimal, str]:
    """The number that `text` starts with, and what follows it.

    Either decimal mark is read where only one reading exists. `1,234` and `1.234` have two: they are
    read as decimals if their mark is in `marks`, and refused if not.

    >>> split_number("−2,5 MHz")
    (Decimal('-2.5'), 'MHz')
    """
    spelt = plain(text) if len(text) <= MAX_NUMERAL_LEN else ""
    match = _NUMERAL.match(spelt)
    digits = _digits(match["digits"] or "1", marks, bool(match["exponent"])) if match else None
    if match is None or digits is None:
        raise ValueError(f"{reprlib.repr(text)} is not a number")
    exponent = match["power"] or match["exponent"] or "0"
    return Decimal(f"{match['sign']}{digits}e{exponent}"), spelt[match.end() :].strip()


def marks_in_use(cells: Iterable[str]) -> str:
    """The decimal marks of those cells that can be read in only one way."""
    marks = set()
    for cell in cells:
        match = _NUMERAL.match(plain(cell[:MAX_NUMERAL_LEN]))
        digits = match["digits"] or "" if match else ""
        if re.fullmatch(r"\d*[.,]\d+", digits) and not _EITHER_WAY.fullmatch(digits):
            marks.add("," if "," in digits else ".")
    return "".join(sorted(marks))


def _digits(digits: str, marks: str, scientific: bool) -> str | None:
    """`digits` without grouping and with a decimal point, or None if they are no number."""
    if _EITHER_WAY.fullmatch(digits) and digits[-4] not in marks and not scientific:
        whole, fraction = digits[:-4], digits[-3:]
        either = f"{whole}{fraction} or {whole}.{fraction}0"
        raise ValueError(f"{digits!r} can be read in two ways: write {either}")
    if re.fullmatch(r"\d*[.,]?\d*", digits):
        return digits.replace(",", ".")
    if _GROUPED.fullmatch(digits):
        return re.sub(r"\D", "", digits)
    parts = re.fullmatch(r"(.*)([.,])(\d*)", digits)
    if parts and parts[2] not in parts[1] and _GROUPED.fullmatch(parts[1]):
        return re.sub(r"\D", "", parts[1]) + "." + parts[3]
    return None
