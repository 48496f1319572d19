"""One module a paper: its settings, its printed figures, and how to rerun them."""
