"""Cutting and mutating files. BAYESMIX_DAMAGE_EXAMPLES sets how many are tried."""

import os
import random

EXAMPLES = int(os.environ.get("BAYESMIX_DAMAGE_EXAMPLES", 40))
_MARKS = [bytes([c]) for c in b' \t\n\r,;"#.-019e/|\0'] + [b"nan", b"inf", b"9" * 30]
_LENGTHS = [0, 1, 1, 3, 40, 10**6]


def damages(seed, count=EXAMPLES):
    """Random arguments for `damaged`, some of them at the very start."""
    rng = random.Random(seed)

    def piece():
        return rng.choice([rng.randbytes(rng.randrange(4)), rng.choice(_MARKS), rng.choice(_MARKS)])

    for _ in range(count):
        places = rng.sample(range(1000), rng.choice([1, 1, 2, 3]))
        yield [(place * (rng.random() > 0.05), rng.choice(_LENGTHS), piece()) for place in places]


def damaged(content, damage):
    """Each entry puts a piece in place of some bytes, starting at a thousandth of the length."""
    for place, length, piece in damage:
        start = place * len(content) // 1000
        content = content[:start] + piece + content[start + length :]
    return content
