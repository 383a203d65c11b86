"""The node: from a group's samples to its QC, models and products, live or over files.

The names below are public. All else here is private.
"""

from ..protocol.base.errors import InputError
from .batch.stream import Processed, process_stream

__all__ = ["InputError", "Processed", "process_stream"]
