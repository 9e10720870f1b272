"""Verdicts as JUnit XML, for CI."""

from collections.abc import Sequence
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from trajcert.errors import printable

if TYPE_CHECKING:
    from trajcert.assess.verification import Judged, Verification
    from trajcert.runs.breach import Breach


def to_junit(name: str, result: "Verification[Judged]", breaches: "Sequence[Breach]") -> bytes:
    """A test suite with a case for each run, and a failed one for each breach between runs."""
    from trajcert.assess.claim import earlier_alert, seconds

    totals = {
        "name": printable(name),
        "tests": str(len(result.runs) + len(breaches)),
        "failures": str(len(result.failed) + len(breaches)),
        "errors": "0",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals)
    for run in result.runs:
        case = ElementTree.SubElement(suite, "testcase", name=printable(run.summary.id), classname=totals["name"])
        if run.failed:
            status = run.status
            failure = ElementTree.SubElement(case, "failure", type=status.verdict, message=printable(status.reason))
            times = {"first alert": earlier_alert(status), "violation": status.violation_time}
            lines = [f"{what} at {seconds(t)}" for what, t in times.items() if t is not None]
            lines += [f"{key}: {word}" for key, word in (("check", status.check), ("signal", status.signal)) if word]
            failure.text = "\n".join(map(printable, lines))
    for number, breach in enumerate(breaches, 1):
        title = printable(f"{breach.file}: breach {number}")
        case = ElementTree.SubElement(suite, "testcase", name=title, classname=totals["name"])
        ElementTree.SubElement(case, "failure", type="violation", message=printable(str(breach)))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
