"""What the benchmarks share: tables, targets and variants of a spec."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from trajcert.spec.model import Spec

sys.path.append(str(Path(__file__).parents[1] / "test" / "support"))  # For the tests' helpers with bags and nodes.
threadpool_limits(1)  # Every ratio compares one core with one core.


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def variant(spec: Spec, **changes: Any) -> Spec:
    """A spec with some keys changed."""
    return Spec.model_validate(spec.model_dump(by_alias=True, exclude_none=True) | changes)


class Targets:
    """Collects the targets that were missed, and makes them the exit status."""

    def __init__(self) -> None:
        self._missed: list[str] = []

    def expect(self, met: bool, target: str) -> None:
        """Note a target."""
        if not met:
            self._missed.append(target)

    def finish(self) -> None:
        """Say which were missed, and exit."""
        print("\n" + ("\n".join(f"MISSED: {target}" for target in self._missed) or "Every target was met."))
        sys.exit(bool(self._missed))
