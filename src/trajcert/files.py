"""Reading text however it was saved, and writing files that are whole or absent."""

import codecs
import os
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from trajcert.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int | None = None, *, exact: bool = False) -> str:
    """The text of a file of at most `limit` bytes, with plain newlines.

    With `exact`, words outside comments must not be garbled by a wrong guess at a legacy code page.
    """
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise _unreadable(path, error) from None
    if limit is not None and len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit:,} bytes. Is it the right file?")
    text, encoding = _decode(data)
    if text is None or "\0" in text:
        raise _not_text(path)
    if exact and not encoding.startswith("utf") and (word := re.search(r"(?m)^[^#\n]*[^\0-\x7f]{2}", text)):
        line = text.count("\n", 0, word.end()) + 1
        raise InputError(f"{path}:{line}: its text encoding cannot be detected. Save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def start_of_text(path: Path, size: int) -> str:
    """The text in the first `size` bytes of a file, up to where it stops being text. Raises OSError."""
    with path.open("rb") as file:
        text, _ = _decode(file.read(size))
    return (text or "").partition("\0")[0].lstrip("\ufeff")


def text_blocks(path: Path, size: int) -> Iterator[bytes]:
    """The text of a file as UTF-8 with plain newlines, in blocks of whole lines. Each block ends with a newline.

    A block has about `size` bytes. The last one is no smaller than the others, so it holds all that ends the file.
    """
    try:
        with path.open("rb") as file:
            data = file.read(size)
            wide = _wide_encoding(data)
            decoder = codecs.getincrementaldecoder(wide)() if wide else None
            following, rest, first = file.read(size), b"", True
            while data:
                beyond = file.read(size) if following else b""
                if not beyond:
                    data, following = data + following, b""
                text = rest + (decoder.decode(data, not following).encode() if decoder else data)
                if following:  # A carriage return at the very end may be half of a line's end.
                    end = text.rfind(b"\n") + 1 or text.rfind(b"\r", 0, -1) + 1
                    text, rest = text[:end], text[end:]
                else:
                    text = text.rstrip(b"\x1a")
                if b"\0" in text or b"\0" in rest:
                    raise _not_text(path)
                if text:
                    yield _plain_lines(text, first)
                data, following, first = following, beyond, first and not text
    except OSError as error:
        raise _unreadable(path, error) from None
    except UnicodeError:
        raise _not_text(path) from None


def _plain_lines(data: bytes, first: bool) -> bytes:
    if not data.isascii():
        text = _decode(data)[0] or ""
        data = (text.lstrip("\ufeff") if first else text).encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n"


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read: {error.strerror}. Check the path and its permissions.")


def _not_text(path: Path) -> InputError:
    return InputError(f"{path}: is not text, or is damaged. Save it as UTF-8 text (a spreadsheet as CSV).")


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file starts like one of them."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes) -> tuple[str | None, str]:
    wide = _wide_encoding(data)
    # A legacy code page changes only the letters of names, never a number.
    for encoding in [wide] if wide else ["utf-8", "cp1252", "latin-1"]:
        with suppress(UnicodeDecodeError):
            return data.decode(encoding), encoding
    return None, ""


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace a file in one step, durably: a crash or a full disk leaves the old one."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
            path.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
        sync_folder(target.parent)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}. Check the path and the free space.") from None


def sync_folder(folder: Path) -> None:
    """Make a folder's list of files survive a power cut."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def config_file(name: str) -> Path:
    """A file of config/, in a checkout, a pip install or a colcon install."""
    package = Path(__file__).resolve().parent
    installed = [prefix / "share" / "trajcert" for prefix in (*package.parents, Path(sys.prefix))]
    for root in (package.parents[1], *installed):
        if (root / "config" / name).is_file():
            return root / "config" / name
    raise InputError(f"config/{name} is missing from this install of trajcert. Install it again.")
