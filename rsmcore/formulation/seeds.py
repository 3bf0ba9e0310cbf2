"""Seeds that never collide, all derived from the study's seed."""

from collections.abc import Set
from enum import IntEnum

import numpy as np

_MASK = 2**31 - 1
_PER_FAMILY = 2**29 - 1
_STRIDE = 331_804_470  # the golden section of that, so that its multiples stay far apart


class Family(IntEnum):
    """Seeds of different families are disjoint."""

    COMMON = 0  # shared between points, numbered by stream
    INDEPENDENT = 1  # search runs, numbered by run
    CONFIRMATION = 2  # numbered by run
    NUMBERED = 3  # search runs, numbered by their method


class Seeds:
    """Numbers the seeds in 1 .. 2³¹ - 2, the range that older generators accept too.

    It gives none of those that are `used`, as by the runs of a warm start.
    """

    def __init__(self, seed: int, used: Set[int] = frozenset()) -> None:
        self._seed, self._used = seed, used
        self._keys = [int(key) for key in np.random.SeedSequence(seed).generate_state(4)]

    def simulation(self, family: Family, index: int) -> int:
        """A keyed permutation of (family, index), since 10,000 draws of 31 bits may collide."""
        if not 0 <= index < _PER_FAMILY:
            raise ValueError(f"seed number {index} is out of range")
        while (seed := self._permuted(family, index)) in self._used:
            index = (index + _STRIDE) % _PER_FAMILY
        return seed

    def _permuted(self, family: Family, index: int) -> int:
        value = 1 + family * _PER_FAMILY + index
        while True:
            for key in self._keys:
                value = ((value ^ key) * 0x2C1B3C6D) & _MASK
                value ^= value >> 15
            if 0 < value < _MASK:
                return value

    def generator(self, *key: int) -> np.random.Generator:
        """For a method's own draws, such as a bootstrap. It shares no stream with a simulation."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(1, *key)))


def noise_generator(seed: int) -> np.random.Generator:
    """For a run's noise factors: tied to its seed, independent of the simulator's own draws."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**31,)))
