"""Random numbers that depend only on a key, and not on what was drawn before."""

from hashlib import blake2b

import numpy as np


def keyed_rng(*key: object) -> np.random.Generator:
    """The same numbers for the same key, such as a seed, a home and a day, in any process."""
    digest = blake2b("\0".join(map(str, key)).encode(), digest_size=16).digest()
    return np.random.default_rng(int.from_bytes(digest))
