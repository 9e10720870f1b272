"""The .msg files under `message_paths`, read so that a certificate can carry them."""

from pathlib import Path

from trajcert import limits
from trajcert.errors import InputError
from trajcert.files import read_text


def read_definitions(paths: list[Path]) -> dict[str, str]:
    """The text of each .msg file, by `package/Name`. The package is the folder above `msg/`."""
    found: dict[str, str] = {}
    size = 0
    for path in paths:
        files = sorted(path.rglob("*.msg")) if path.is_dir() else [path]
        if not files or not path.exists():
            raise InputError(f"{path}: has no .msg files. Name a folder of them, relative to the spec.")
        for file in files:
            folders = [folder.name for folder in file.resolve().parents]
            package = folders[folders.index("msg") + 1] if "msg" in folders[:2] else folders[0]
            lines = [line.strip() for line in read_text(file, limits.DEFINITION_BYTES).split("\n")]
            text = "\n".join(line for line in lines if line and not line.startswith("#"))
            if found.setdefault(f"{package}/{file.stem}", text) != text:
                raise InputError(f"{file}: differs from another definition of {package}/{file.stem}. Keep one.")
            if (size := size + len(text)) > limits.DEFINITION_BYTES:
                raise InputError(f"{path}: passes the limit of {limits.DEFINITION_BYTES:,} bytes. Name fewer packages.")
    return found
