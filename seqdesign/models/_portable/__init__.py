"""Fitted models as plain values, from which `seqdesign.export` predicts without torch.

Each mapping with a ``part`` stands for the class of that name in ``export/_standalone.py``.
"""

from seqdesign.models._portable._models import portable
from seqdesign.models._portable._parts import NotPortable, part, table

__all__ = ["NotPortable", "part", "portable", "table"]
