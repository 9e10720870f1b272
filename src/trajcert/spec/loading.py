"""From a YAML file to a validated spec."""

from pathlib import Path

from pydantic import ValidationError

from trajcert.spec.explain import explain
from trajcert.spec.model import Spec
from trajcert.spec.yaml_text import Document


def load_spec(path: str | Path) -> Spec:
    """Read a spec. Files that it names are read too, so the result stands alone."""
    document = Document(Path(path))
    content = {"name": document.path.stem} | {k: value for k, value in document.content.items() if value is not None}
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
