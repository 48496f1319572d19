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
    COMMON = 4


def generator(seed: int, stream: Stream, number: int = 0) -> np.random.Generator:
    """An independent generator for one run or step."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), number)))


@contextmanager
def seeded_torch(rng: np.random.Generator) -> Iterator[None]:
    """Seed torch's global generators, which BoTorch and plugins draw from, and put them back."""
    generators = [torch.default_generator, *torch.cuda.default_generators]
    states, seed = [each.get_state() for each in generators], int(rng.integers(2**63))
    for each in generators:
        each.manual_seed(seed)
    try:
        yield
    finally:
        for each, state in zip(generators, states, strict=True):
            each.set_state(state)
