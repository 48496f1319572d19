"""A study's models as plain values, and as a Python file that predicts from them with NumPy."""

from seqdesign.export._file import write_model
from seqdesign.export._plain import plain_study

__all__ = ["plain_study", "write_model"]
