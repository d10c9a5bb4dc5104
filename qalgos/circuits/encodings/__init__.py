"""Matrices described by their structure, which have block encodings and need no N×N array."""

from qalgos.circuits.encodings.base import BlockEncoding
from qalgos.circuits.encodings.queries import build_query
from qalgos.circuits.encodings.recognition import structured
