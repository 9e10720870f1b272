"""Verdicts and changes as JUnit XML, for CI."""

from collections.abc import Sequence
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from trajcert.errors import printable

if TYPE_CHECKING:
    from trajcert.assess.comparison.changes import Change
    from trajcert.assess.verification import Judged, Verification
    from trajcert.runs.breach import Breach

_WHOLE = "the runs as a whole"


def to_junit(name: str, result: "Verification[Judged]", breaches: "Sequence[Breach]") -> bytes:
    """A test suite with a case for each run, and a failed one for each breach between runs."""
    from trajcert.assess.claim import earlier_alert, seconds, severe_alert

    root, suite = _suite(name, len(result.runs) + len(breaches), len(result.failed) + len(breaches))
    for run in result.runs:
        case = ElementTree.SubElement(suite, "testcase", name=printable(run.summary.id), classname=printable(name))
        if run.failed:
            status = run.status
            failure = ElementTree.SubElement(case, "failure", type=status.verdict, message=printable(status.reason))
            times = {
                "first alert": earlier_alert(status),
                "severe alert": severe_alert(status),
                "violation": status.violation_time,
            }
            lines = [f"{what} at {seconds(t)}" for what, t in times.items() if t is not None]
            lines += [f"{key}: {word}" for key, word in (("check", status.check), ("signal", status.signal)) if word]
            failure.text = "\n".join(map(printable, lines))
    for number, breach in enumerate(breaches, 1):
        title = printable(f"{breach.file}: breach {number}")
        case = ElementTree.SubElement(suite, "testcase", name=title, classname=printable(name))
        ElementTree.SubElement(case, "failure", type="violation", message=printable(str(breach)))
    return _written(root)


def changes_to_junit(name: str, signals: Sequence[str], changes: "Sequence[Change]", warnings: Sequence[str]) -> bytes:
    """A test suite with a case for the runs as a whole and one for each signal, which fails if that changed."""
    cases = {
        signal: [change for change in changes if change.signal == signal]
        for signal in ["", *signals, *(change.signal for change in changes)]
    }
    root, suite = _suite(name, len(cases), sum(map(bool, cases.values())))
    for signal, own in cases.items():
        case = ElementTree.SubElement(suite, "testcase", name=printable(signal or _WHOLE), classname=printable(name))
        if own:
            failure = ElementTree.SubElement(case, "failure", type="changed", message=printable(own[0].text))
            failure.text = "\n".join(printable(change.text) for change in own)
    if warnings:
        ElementTree.SubElement(suite, "system-err").text = "\n".join(map(printable, warnings))
    return _written(root)


def error_to_junit(name: str, message: str) -> bytes:
    """A test suite that says why nothing was compared."""
    root, suite = _suite(name, 1, 0, errors=1)
    case = ElementTree.SubElement(suite, "testcase", name=_WHOLE, classname=printable(name))
    ElementTree.SubElement(case, "error", type="not compared", message=printable(message))
    return _written(root)


def _suite(name: str, tests: int, failures: int, errors: int = 0) -> tuple[ElementTree.Element, ElementTree.Element]:
    totals = {"name": printable(name), "tests": str(tests), "failures": str(failures), "errors": str(errors)}
    root = ElementTree.Element("testsuites", totals)
    return root, ElementTree.SubElement(root, "testsuite", totals)


def _written(root: ElementTree.Element) -> bytes:
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
