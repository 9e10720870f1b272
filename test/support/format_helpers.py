"""What the tests of each file format share."""

import random

from trajcert.spec.model import Spec


def spec_of(state, **keys):
    first = next(iter(state))
    sets = {"initial": {"box": {first: [-1, 1]}}, "unsafe": {"box": {first: [40, 50]}}}
    domain = {name: [-50, 50] for name in state}
    return Spec.model_validate({"property": "safety", "horizon": 10, "state": state, "domain": domain} | sets | keys)


def damaged(content, copies):
    """Copies that are cut off, or have one byte changed."""
    draw = random.Random(0)
    for _ in range(copies):
        at = draw.randrange(len(content))
        changed = bytes([content[at] ^ draw.randrange(1, 256)])
        yield content[:at] if draw.random() < 0.25 else content[:at] + changed + content[at + 1 :]
