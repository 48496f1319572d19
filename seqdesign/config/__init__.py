"""A study's options, as arguments of `Study` and as keys of a study file. Neither needs torch."""

from seqdesign.config._config import OPTIONS, Config
from seqdesign.config._keys import KEYS, Keys, check_keys, read_keys, within

__all__ = ["KEYS", "OPTIONS", "Config", "Keys", "check_keys", "read_keys", "within"]
