"""The errors that users see, and help with wording them."""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib.util import find_spec
from traceback import walk_tb

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_EXTRAS = {"distributed": "dask", "mujoco": "mujoco", "pymavlink": "ardupilot"}
"""The modules that `pip install .` leaves out, each with the extra that brings it."""
_BUILT_ON_NUMPY = {"contourpy", "h5py", "matplotlib", "pyarrow", "scipy"}
_ARROW_FOR_NUMPY_1 = "pyarrow<23"
"""As in requirements/ubuntu.txt. PyArrow does not declare which NumPy it needs, so pip cannot choose."""


class TrajcertError(Exception):
    """Base of the errors that trajcert raises on purpose."""


class InputError(TrajcertError, ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy."""


class UnclearRunsError(InputError):
    """A table holds runs, but which rows form them is in doubt. Passing over the file would lose those runs."""


class NoCertificateError(TrajcertError):
    """The runs support no certificate with a risk below 1."""


class MissingLibraryError(ImportError, InputError):
    """The job needs a library that this install lacks or cannot load. The message says what to install."""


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


def _mismatched(error: Exception) -> MissingLibraryError | None:
    """What to say, if the error is that of a library which, on import, finds a NumPy that it was not built for."""
    version = getattr(sys.modules.get("numpy"), "__version__", None)
    frames = (frame for frame, _ in walk_tb(error.__traceback__) if frame.f_code.co_name == "<module>")
    importing = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
    library = next((name for name in reversed(importing) if name in _BUILT_ON_NUMPY), None)
    if not (version and library and "numpy" in str(error).lower()):
        return None
    if not version.startswith("1."):
        wanted = f"--upgrade {library}"
    else:  # NumPy must stay, since ROS's messages may be built against it.
        wanted = f"'{_ARROW_FOR_NUMPY_1 if library == 'pyarrow' else library}' 'numpy<2'"
    return MissingLibraryError(
        f"The installed `{library}` does not work with NumPy {version} ({error}). Run `pip install {wanted}`. "
        "See docs/install.md in trajcert's source folder.",
        name=library,
    )


@contextmanager
def explaining_imports() -> Iterator[None]:
    """Turn the import of an absent or mismatched library into an error that says what to install. Also a decorator."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if not library or find_spec(library):  # A part of a library is missing, which is another fault.
            raise
        raise _missing(library) from None
    except (ImportError, ValueError) as error:
        if not isinstance(error, TrajcertError) and (mismatch := _mismatched(error)):
            raise mismatch from None
        raise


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
