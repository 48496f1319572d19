"""The shapes that an output may have besides a smooth one. Each sees its runs only as sites."""
