"""Streams of random numbers."""

import numpy as np


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """A stream of its own for each purpose, and never the one of ``default_rng(seed)``, from
    which the data may have been made."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0xC9D, *purpose)))
