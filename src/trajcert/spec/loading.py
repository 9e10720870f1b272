"""From a YAML file to a validated spec."""

from pathlib import Path

from pydantic import ValidationError

from trajcert.errors import printable
from trajcert.spec.explain import explain
from trajcert.spec.model import Spec
from trajcert.spec.yaml_text import Document


def load_spec(path: str | Path) -> Spec:
    """Read a spec. Files that it names are read too, so the result stands alone."""
    document = Document(Path(path))
    content = {"name": printable(document.path.stem)} | {k: v for k, v in document.content.items() if v is not None}
    try:
        return Spec.model_validate(content, context=document.path.parent)
    except ValidationError as error:
        raise explain(error, Spec, document.where) from None


def with_learner(spec: Spec, learner: str) -> Spec:
    """The same spec with another `synthesis.learner`."""
    content = spec.model_dump(by_alias=True, exclude_none=True)
    content["synthesis"]["learner"] = learner
    try:
        return Spec.model_validate(content)
    except ValidationError as error:
        raise explain(error, Spec, lambda _: "the learner asked for") from None
