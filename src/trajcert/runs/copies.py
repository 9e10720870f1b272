"""The rule for identical runs: a good run counts once, and a failed run counts every time.

The data cannot distinguish a copied file from a run that repeated exactly, as in a simulator without noise. In either
case, this rule can only make a risk larger.
"""


def states_key(fingerprint: str) -> str:
    """The part of a fingerprint that a copy shares, even one with other time stamps."""
    return fingerprint[:16]


class Copies:
    """Applies the rule to runs as they come."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def __contains__(self, fingerprint: str) -> bool:
        return states_key(fingerprint) in self._first

    def add(self, fingerprint: str, failed: bool, name: str = "") -> str | None:
        """Why this run is left out, or None if it counts."""
        if fingerprint in self and not failed:
            original = self._first[states_key(fingerprint)]
            return f"a copy of `{original}`" if original else "a copy"
        self._first.setdefault(states_key(fingerprint), name)
        return None
