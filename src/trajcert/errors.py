"""The errors that users see, and help with wording them."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class TrajcertError(Exception):
    """Base of the errors that trajcert raises on purpose."""


class InputError(TrajcertError, ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy."""


class NoCertificateError(TrajcertError):
    """The runs support no certificate with a risk below 1."""


def nearest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choices most like a misspelt name, or else lists them."""
    known = {choice.lower(): choice for choice in choices}
    if not known:
        return "There is nothing to choose from."
    ending = [key for key in known if key.endswith(("." + name.lower(), "/" + name.lower().lstrip("/")))]
    close = list(dict.fromkeys(ending[:2] + get_close_matches(name.lower(), known, n=3, cutoff=0.6)))[:3]
    if close:
        return "Did you mean " + " or ".join(f"`{known[key]}`" for key in close) + "?"
    listed = ", ".join(f"`{choice}`" for choice in list(known.values())[:20])
    return f"The choices are {listed}{' and more' if len(known) > 20 else ''}."


def count(number: int, noun: str, plural: str = "") -> str:
    """`1 run`, `2 runs`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def printable(text: str) -> str:
    """Users' text without the characters that a terminal would obey or that XML forbids."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)
