"""YAML read as text, lists and mappings, with the line of each.

Scalars stay text until the model says what they are, so `1e-3` is a number, and `no` or `010` are what they say.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from trajcert import limits
from trajcert.errors import InputError
from trajcert.files import read_text

_FAST = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INFINITIES = {".inf": "inf", "+.inf": "inf", "-.inf": "-inf"}


class Document:
    """A YAML file's content, and where each part of it stands."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[tuple[str | int, ...], int] = {}
        self._values = 0
        lines = read_text(path, limits.SPEC_BYTES, exact=True).replace("\xa0", " ").split("\n")
        for number, line in enumerate(lines, 1):
            if line.strip()[:1] not in ("", "#") and "\t" in line[: len(line) - len(line.lstrip())]:
                raise InputError(f"{path}:{number}: is indented with a tab, which YAML forbids. Use spaces.")
        text = "\n".join(lines).replace("\t", " ")
        try:
            roots = [root for root in self._compose(text) if root.value]
        except RecursionError:
            raise self._too_large() from None
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            cause = getattr(error, "problem", None) or str(error).splitlines()[0]
            raise InputError(f"{path}:{mark.line + 1 if mark else 1}: is not valid YAML: {cause}.") from None
        if len(roots) != 1 or not isinstance(roots[0], yaml.MappingNode):
            raise InputError(f"{path}: must hold one YAML document of `key: value` lines.")
        self.content: dict[str, Any] = self._convert(roots[0], ())

    def where(self, place: tuple[str | int, ...]) -> str:
        """`file:line` of a key, or of the nearest key above it."""
        while place and place not in self._lines:
            place = place[:-1]
        return f"{self.path}:{self._lines[place]}" if place else str(self.path)

    def _compose(self, text: str) -> list[yaml.Node]:
        """By libyaml, which is ten times as fast. Python's own parser has the last word on what is not YAML."""
        with suppress(yaml.YAMLError):
            depth = 0
            for values, event in enumerate(yaml.parse(text, Loader=_FAST)):
                depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
                if depth > limits.SPEC_DEPTH or values > 3 * limits.SPEC_VALUES + 4:  # A value has at most 3 events.
                    raise self._too_large()
            return list(yaml.compose_all(text, Loader=_FAST))
        return list(yaml.compose_all(text, Loader=yaml.SafeLoader))

    def _too_large(self) -> InputError:
        return InputError(
            f"{self.path}: passes the limit of {limits.SPEC_DEPTH} levels of nesting or {limits.SPEC_VALUES:,} values."
        )

    def _convert(self, node: yaml.Node, place: tuple[str | int, ...], depth: int = 0) -> Any:
        self._values += 1
        if depth > limits.SPEC_DEPTH or self._values > limits.SPEC_VALUES:  # Aliases multiply both.
            raise self._too_large()
        self._lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*place, i), depth + 1) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else _INFINITIES.get(node.value.lower(), node.value)
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{self.path}:{line}: a key must be a plain name.")
            if key.value in own:
                first = self._lines[(*place, key.value)]
                raise InputError(f"{self.path}:{line}: `{key.value}` is given twice (first on line {first}). Keep one.")
            self._lines[(*place, key.value)] = line
            own[key.value] = self._convert(value, (*place, key.value), depth + 1)
        inherited = own.pop("<<", [])
        for base in inherited if isinstance(inherited, list) else [inherited]:
            if not isinstance(base, dict):
                raise InputError(f"{self.where((*place, '<<'))}: `<<` merges mappings only.")
            own = {**base, **own}
        return own
