"""Finding a spec's topics in the bag of a robot that ran in a namespace."""

from collections.abc import Collection

from trajcert.errors import nearest
from trajcert.spec.model import Spec


def sole_namespace(needed: list[str], present: Collection[str]) -> str:
    """The namespace that has all the relative topics among `needed`, if exactly one does."""
    found = _namespaces([name for name in needed if not name.startswith("/")], present)
    return found[0] if len(found) == 1 else ""


def no_topic(spec: Spec, name: str, needed: list[str], present: Collection[str]) -> str:
    """Why a bag cannot give the topic `name`, and what to write in the spec."""
    text, homes = f"has no topic `{name}`.", _namespaces([name.lstrip("/")], present)
    if name == spec.tf.topic and homes:
        choices = " or ".join(f"`tf: {{topic: {home}/{name.lstrip('/')}}}`" for home in homes)
        return f"{text} Its tf is in a namespace, so write {choices} in the spec."
    robots = _namespaces([name for name in needed if not name.startswith("/")], present)
    if len(robots) > 1 and not name.startswith("/"):
        return f"{text} It is in {' and '.join(robots)}. Choose one in the spec, as in `{robots[0]}/{name}`."
    hint = " Record with --include-hidden-topics." if "/_action/" in name else ""
    return f"{text} {nearest(name, present)}{hint}"


def _namespaces(names: list[str], present: Collection[str]) -> list[str]:
    topics = {"/" + topic.lstrip("/") for topic in present}
    homes = [{topic.removesuffix(f"/{name}") for topic in topics if topic.endswith(f"/{name}")} for name in names]
    return sorted(set.intersection(*homes)) if homes else []
