"""Certificates with a risk bound, learned from a robot's runs and monitored live."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trajcert.certificate.file import load_certificate
    from trajcert.certificate.model import Certificate
    from trajcert.errors import InputError, NoCertificateError, TrajcertError
    from trajcert.learn.synthesize import synthesize
    from trajcert.monitor.monitor import Monitor
    from trajcert.recordings.reading import read_episodes
    from trajcert.runs.episode import Episode
    from trajcert.spec.loading import load_spec

__version__ = "0.1.0"
__all__ = [
    "Certificate",
    "Episode",
    "InputError",
    "Monitor",
    "NoCertificateError",
    "TrajcertError",
    "load_certificate",
    "load_spec",
    "read_episodes",
    "synthesize",
]

# Names load on first use, so that the monitor never pays for torch, nor `--help` for NumPy.
_HOMES = {
    "Certificate": "certificate.model",
    "Episode": "runs.episode",
    "InputError": "errors",
    "Monitor": "monitor.monitor",
    "NoCertificateError": "errors",
    "TrajcertError": "errors",
    "load_certificate": "certificate.file",
    "load_spec": "spec.loading",
    "read_episodes": "recordings.reading",
    "synthesize": "learn.synthesize",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'trajcert' has no attribute {name!r}")
    from trajcert.errors import explaining_imports

    with explaining_imports():
        return getattr(import_module(f"trajcert.{_HOMES[name]}"), name)
