"""Files that may hold runs but cannot be read: what each is, and how to convert it."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

START_BYTES = 4096


class _Kind(NamedTuple):
    name: str
    start: bytes
    """A pattern for how such a file begins, if it has one."""
    endings: str
    remedy: str

    def __str__(self) -> str:
        return f"is {self.name}. {self.remedy}"


_KINDS = (
    _Kind("a Git LFS pointer, and not the data", rb"version https://git-lfs", "", "Run `git lfs pull`"),
    _Kind("a damaged NumPy file", b"", ".npy .npz", "Restore it"),
    _Kind("a damaged HDF5 file, or one of HDF4", b"", ".h5 .hdf5 .hdf", "Restore it, or convert it with `h4toh5`"),
    _Kind("a MATLAB file of version 4, or a damaged one", b"", ".mat", "Save it again with `save -v7`"),
    _Kind("an Arrow (Feather) file", rb"ARROW1\0\0", ".feather .arrow", "Save it with `pyarrow.parquet.write_table`"),
    _Kind("a Python pickle", rb"\x80[\x04\x05]\x95", ".pkl .pickle", "If you trust it, load it and save it as CSV"),
    _Kind("an encrypted PX4 log", rb"ULogEnc", ".ulge", "Decrypt it to a .ulg file with PX4's tools and your key"),
    _Kind("an MDF measurement file", rb"MDF {5}\d", ".mf4 .mdf", "Export it as CSV or Parquet with asammdf"),
    _Kind("a C3D motion capture file", b"", ".c3d", "Export it as CSV from the capture software"),
    _Kind("a TFRecord file", b"", ".tfrecord", "Read it with TensorFlow, and save the steps as Parquet"),
    _Kind("a logbook's list of runs", rb'\{"kind":"(run|entry)","number":\d+,"started":', "", "See `trajcert logbook`"),
    _Kind(
        "an archive",
        rb"PK\x03\x04|\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ\0|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|.{257}ustar(\0|  \0)",
        ".zip .gz .tgz .tar .xz .bz2 .7z .rar .lz4",
        "Unpack it",
    ),
)


def describe_content(start: bytes) -> str | None:
    """Describe a file by its first bytes, such as `is an archive. Unpack it`."""
    return next((str(kind) for kind in _KINDS if kind.start and re.match(kind.start, start, re.S)), None)


def describe(path: Path) -> str | None:
    """Describe a file by its content, or else by its extension."""
    start = b""
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            start = file.read(START_BYTES)
    by_ending = (str(kind) for kind in _KINDS if path.suffix.lower() in kind.endings.split())
    return describe_content(start) or next(by_ending, None)
