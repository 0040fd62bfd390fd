"""Random numbers that depend on what they are for, never on the block they are drawn in."""

import zlib
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri


def _mix(bits: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser, in place."""
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return bits


@dataclass(frozen=True)
class Draws:
    """Each number is a hash of the seed, a purpose, the product's key and an item's number."""

    seed: int
    key: Int[np.ndarray, " product"]

    def uniform(self, purpose: str, items: int | np.ndarray) -> Float[np.ndarray, "item product"]:
        """Uniform on (0, 1). `items` is a count, or the items' numbers as (item, product)."""
        numbers = np.arange(items)[:, None] if isinstance(items, int) else items
        stream = _mix(np.array([self.seed % 2**64], np.uint64)) + zlib.crc32(purpose.encode())
        start = _mix(_mix(stream) + self.key.astype(np.uint64))
        bits = _mix(start + numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15))
        return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52

    def normal(self, purpose: str, items: int | np.ndarray) -> Float[np.ndarray, "item product"]:
        """Standard normal."""
        return ndtri(self.uniform(purpose, items))

    def for_study(self, purpose: str, items: int) -> Float[np.ndarray, " item"]:
        """Uniform on (0, 1), and the same in every product."""
        return Draws(self.seed, np.zeros(1, np.int64)).uniform(purpose, items)[:, 0]

    def take(self, products: np.ndarray) -> "Draws":
        return Draws(self.seed, self.key[products])
