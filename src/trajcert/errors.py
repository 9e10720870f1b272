"""The errors that users see, and help with wording them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib.util import find_spec

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_EXTRAS = {"distributed": "dask", "mujoco": "mujoco"}
"""The modules that `pip install .` leaves out, each with the extra that brings it."""


class TrajcertError(Exception):
    """Base of the errors that trajcert raises on purpose."""


class InputError(TrajcertError, ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy."""


class UnclearRunsError(InputError):
    """A table holds runs, but which rows form them is in doubt. Passing over the file would lose those runs."""


class NoCertificateError(TrajcertError):
    """The runs support no certificate with a risk below 1."""


class MissingLibraryError(ImportError, InputError):
    """The job needs a library that this install lacks. The message says what to install."""


def _missing(module: str) -> MissingLibraryError:
    if module in _EXTRAS:
        remedy = f"Install trajcert with its `{_EXTRAS[module]}` extra: run `pip install '.[{_EXTRAS[module]}]'`"
    elif module.endswith(("_msgs", "_srvs", "_interfaces")):
        remedy = "Source a ROS install that has it. Without a ROS install, run `pip install -r requirements/ros.txt`"
    else:
        remedy = "For the full install, run `pip install .`"
    return MissingLibraryError(
        f"This needs the Python module `{module}`, which is not installed. {remedy} in trajcert's source folder. "
        "See docs/install.md there.",
        name=module,
    )


@contextmanager
def explaining_imports() -> Iterator[None]:
    """Turn the import of an absent library into an error that says what to install. It is a decorator too."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if not library or find_spec(library):  # A part of a library is missing, which is another fault.
            raise
        raise _missing(library) from None


def require(*modules: str) -> None:
    """Say now what to install, if a later step of a long job would lack one of these modules."""
    for module in modules:
        if find_spec(module) is None:
            raise _missing(module)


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
