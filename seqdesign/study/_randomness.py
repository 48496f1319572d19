"""Every random number of a study follows from its seed and from what the number is for."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

import numpy as np
import torch


class Stream(IntEnum):
    """The values are part of what a seed means, so they never change."""

    START = 0
    FIT = 1
    SEARCH = 2
    RUN = 3


def generator(seed: int, stream: Stream, number: int = 0) -> np.random.Generator:
    """An independent generator for one run or step."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), number)))


@contextmanager
def seeded_torch(rng: np.random.Generator) -> Iterator[None]:
    """Seed torch's global generator, which BoTorch and plugins draw from, and put it back."""
    state = torch.get_rng_state()
    torch.default_generator.manual_seed(int(rng.integers(2**63)))
    try:
        yield
    finally:
        torch.set_rng_state(state)
