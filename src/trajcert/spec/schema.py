"""The spec's JSON Schema, for editors. `make schema` writes it to config/spec.schema.json."""

import json

from trajcert.spec.model import Spec


def schema_text() -> str:
    """The model's schema, with the short forms that a YAML spec may use."""
    schema = Spec.model_json_schema()
    keys = schema["properties"]
    state = {key: keys["state"].pop(key) for key in list(keys["state"]) if key not in ("title", "description")}
    state["additionalProperties"] = {"anyOf": [state["additionalProperties"], {"type": "null"}]}
    keys["state"]["anyOf"] = [state, {"type": "array", "items": {"type": "string"}, "minItems": 1, "uniqueItems": True}]
    keys["message_paths"]["type"] = ["array", "string"]
    return json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}, indent=1) + "\n"


if __name__ == "__main__":
    print(schema_text(), end="")
