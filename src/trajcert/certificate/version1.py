"""How a file of version 1 differs from a current one. It is frozen: released files depend on it."""

from typing import Any

from trajcert.spec.base import PlacedError

LACKS = frozenset(
    {"learner", "revision", "bound", "levels", "hopeless", "given_up", "compression_risk", "checks"}
    | {"unknown_outcomes", "lengths", "frames"}
)
"""The keys that came later. They are left out of its file and its digest."""


def implied(keys: dict[str, Any]) -> dict[str, Any]:
    """The later keys whose values follow from a certificate's others. Refuses one that states a later key."""
    spec = keys["spec"]
    later = any(keys[key] for key in ("checks", "lengths", "levels", "hopeless", "given_up", "unknown_outcomes"))
    later = later or keys["bound"] == "rank" or keys["revision"] > 1
    if later or spec.synthesis.learner == "forecast" or any(run.source for run in keys["runs"]):
        raise PlacedError(("version",), "is 1, but the certificate has keys that only version 2 can have.")
    return {"learner": "tube" if spec.conditions == "envelope" else spec.learner, "compression_risk": keys["risk"]}
