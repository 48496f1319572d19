"""``python -m seqdesign``."""

from seqdesign.cli import main

main()
