"""Reading a certificate from JSON."""

from pathlib import Path

from pydantic import ValidationError
from pydantic_core import from_json

from trajcert import limits
from trajcert.certificate.model import Certificate
from trajcert.errors import InputError
from trajcert.files import read_text
from trajcert.spec.validation import explain


def load_certificate(path: str | Path) -> Certificate:
    """Read a certificate, and refuse one that is damaged or contradicts itself."""
    return parse_certificate(read_text(Path(path), limits.CERTIFICATE_BYTES), str(path))


def read_unchecked(path: Path) -> Certificate:
    """Read a certificate that may contradict itself, for an audit to say so."""
    return _parse(read_text(path, limits.CERTIFICATE_BYTES), str(path))


def parse_certificate(text: str, origin: str) -> Certificate:
    """The certificate in a JSON text, checked as by `load_certificate`."""
    certificate = _parse(text, origin)
    if faults := certificate.inconsistencies():
        raise InputError(f"{origin}: cannot be trusted: {'; '.join(faults)}. Use the file that synthesis wrote.")
    return certificate


def _parse(text: str, origin: str) -> Certificate:
    if len(text) > limits.CERTIFICATE_BYTES:
        raise InputError(f"{origin}: is larger than the limit of {limits.CERTIFICATE_BYTES:,} bytes.")
    try:
        content = from_json(text)
    except (ValueError, TypeError) as error:
        raise InputError(f"{origin}: is not a whole JSON file ({error}). Is it a certificate?") from None
    if not isinstance(content, dict) or content.get("format") != "trajcert-certificate":
        raise InputError(f"{origin}: is not a certificate. `trajcert synthesize` writes one.")
    if (version := content.get("version")) not in (1, 2, 3):
        raise InputError(f"{origin}: has format version {version}, and this trajcert reads 1 to 3. Upgrade trajcert.")
    try:
        return Certificate.model_validate(content)
    except ValidationError as error:
        raise explain(error, Certificate, lambda _: origin) from None
