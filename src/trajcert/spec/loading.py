"""From a YAML file to a validated spec, and the schema of that file."""

import builtins
import json
from pathlib import Path

from pydantic import ValidationError

from trajcert import limits
from trajcert.errors import InputError, printable
from trajcert.spec.model import Spec
from trajcert.spec.validation import explain
from trajcert.spec.yaml_text import Document

TODO = "TODO"
"""What a draft has in place of a value that the data does not tell."""


class Draft(Spec):
    """A spec that may lack its unsafe and goal sets. It is enough to read runs, and must never be certified."""

    @builtins.property
    def reaches(self) -> bool:
        """Whether runs must reach a goal that is drawn."""
        return super().reaches and self.goal is not None

    @builtins.property
    def avoids(self) -> bool:
        """Whether runs must avoid an unsafe set that is drawn."""
        return super().avoids and self.unsafe is not None


def load_spec(path: str | Path) -> Spec:
    """Read a spec. Files that it names are read too, so the result stands alone."""
    return _load(Spec, Path(path))


def load_draft(path: Path) -> Spec:
    """Read a spec whose unsafe and goal sets need not be drawn yet. Without a `horizon`, runs are read whole."""
    return _load(Draft, path, horizon=limits.HORIZON_SECONDS)


def _load(model: type[Spec], path: Path, **defaults: float) -> Spec:
    document = Document(path)
    content = {"name": printable(document.path.stem)} | {k: v for k, v in document.content.items() if v is not None}
    table = content.get("table")
    if isinstance(table, dict) and (keys := [key for key, value in table.items() if value == TODO]):
        faults = [f"{document.where(('table', key))}: table.{key}: is still TODO. Fill it in." for key in keys]
        raise InputError("\n".join(faults))
    try:
        return model.model_validate(
            content if content.get("property") == "none" else defaults | content, context=document.path.parent
        )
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


def schema_text() -> str:
    """The JSON Schema that `make schema` writes for editors, with the short forms that a YAML spec may use."""
    schema = Spec.model_json_schema()
    keys = schema["properties"]
    state = {key: keys["state"].pop(key) for key in list(keys["state"]) if key not in ("title", "description")}
    state["additionalProperties"] = {"anyOf": [state["additionalProperties"], {"type": "null"}]}
    keys["state"]["anyOf"] = [state, {"type": "array", "items": {"type": "string"}, "minItems": 1, "uniqueItems": True}]
    del keys["horizon"]["default"]
    keys["message_paths"]["type"] = ["array", "string"]
    return json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}, indent=1) + "\n"
