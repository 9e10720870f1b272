"""The formats that are known by how a file begins."""

from trajcert.logs.bags.folders import Bag
from trajcert.logs.formats.base import Recording

FORMATS: tuple[type[Recording], ...] = (Bag,)
