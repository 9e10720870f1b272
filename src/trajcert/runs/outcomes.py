"""What a label's value means, and refusing labels whose meaning is unclear or changes between files."""

import re
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher
from pathlib import Path

from trajcert.errors import InputError
from trajcert.spec.sources import Label, Validity, holds, value_of

GRACE = 1.0
"""Seconds after a run's end in which its label may still come."""
UNLABELLED = "gives its runs no label"
"""How the note on a file without labels begins."""
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_BLANK = ("", "nan", ".nan", "na", "n/a", "#n/a", "<na>", "null", "none")
_SUCCESS = re.compile(r"ok(ay)?|succe(ss(ful)?|ed(ed)?)|pass(ed)?|good", re.I)


def meanings(label: Label, values: Sequence[str]) -> list[bool | None]:
    """For each of a label's values, whether it says success. None is a blank."""
    if label.equals is None:
        if unclear := [value for value in values if not _is_blank(value) and _plain(value) not in (0, 1)]:
            likely = next(filter(_SUCCESS.fullmatch, unclear), unclear[0])
            raise InputError(
                f"has {_listed(values)}, which are not all true or false. Say which value is a success in `outcome`, "
                f"as in `equals: {likely[:40]}`."
            )
        return [None if _is_blank(value) else bool(_plain(value)) for value in values]
    found = [True if _matches(label, value) else None if _is_blank(value) else False for value in values]
    for value, meaning in zip(values, found, strict=True):
        if meaning is False and isinstance(label.equals, str) and value.casefold() == label.equals.casefold():
            raise InputError(f"has `{value}`, {_advice(label)}")
    return found


def refuse_other_spellings(label: Label, files: Sequence[tuple[Path | str, Collection[str]]]) -> None:
    """Refuse a file that never has `equals`, but seems to say success in another way. Its runs would all fail."""
    if label.equals is None:
        return
    matching = [(path, values) for path, values in files if any(_matches(label, value) for value in values)]
    known = {value for _, values in matching for value in values}
    in_words = any(value.isalpha() for value in known)
    for path, values in files:
        for value in values:
            # Beside codes such as 0 for success, `false` would be read as that code.
            clashes = label.equals == 0 and value.lower() in _TRUTH and not isinstance(label.equals, bool)
            clashes = clashes and any(own.isdigit() for own in known) and (in_words or value not in known)
            if clashes or (value not in known and not _is_blank(value) and _seems_success(label, value)):
                other = next((f", and {at} has {_listed(own)}" for at, own in matching if at != path), "")
                raise InputError(f"{path}: its labels are {_listed(values)}{other}. It has `{value}`, {_advice(label)}")


def _advice(label: Label) -> str:
    return (
        f"but `outcome.equals` is `{label.equals}`, so a success may be read as a failure. Correct `equals`, or "
        "spell the labels in one way throughout."
    )


def _seems_success(label: Label, value: str) -> bool:
    if not isinstance(label.equals, str):
        return bool(_SUCCESS.fullmatch(value))
    if _plain(value) == 1 or (_SUCCESS.fullmatch(value) and _SUCCESS.fullmatch(label.equals)):
        return True
    short, long = sorted((re.sub(r"[\W_]", "", text.lower()) for text in (value, label.equals)), key=len)
    if short == long:
        return True
    # `NOK` and `undocked` are the opposites of `OK` and `docked`, and `code1` is not a slip for `code2`.
    return long.isalpha() and not long.endswith(short) and SequenceMatcher(None, short, long).ratio() > 0.8


def _matches(label: Label, value: str) -> bool:
    if isinstance(label.equals, str):
        return value == label.equals
    return bool(holds(Validity(field="outcome", equals=label.equals), _plain(value)))


def _plain(value: str) -> bool | float | str:
    """A truth value, a number with either decimal mark, or else text."""
    return _TRUTH[value.lower()] if value.lower() in _TRUTH else value_of(value.replace(",", "."))


def _is_blank(value: str) -> bool:
    return value.lower() in _BLANK


def _listed(values: Collection[str]) -> str:
    shown = [f"`{value[:40]}`" for value in values if value]
    return ", ".join(shown[:8]) + " and more" * (len(shown) > 8)
