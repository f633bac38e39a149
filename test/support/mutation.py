"""Seeded damage, and scarce memory and disk. ROBUST_POSE_FUZZ multiplies the fuzzing rounds."""

import os
import random
import re
import resource
import signal
import tracemalloc
from contextlib import contextmanager

_WORDS = [
    *b"0 -1 1e308 -1e-320 1e999 .nan nan .inf 99999999999999999999999 4294967295 1,5".split(),
    *b'[] {} [[1]] null true x *a ; " \xff\xfe \xd9\xa3 \0'.split(),
    *b"|\n|{a: 1}|&a [*a]|!!binary a|!!int x|!!set {1}|!!timestamp 1".split(b"|"),
]


def rounds(count):
    return range(count * int(os.environ.get("ROBUST_POSE_FUZZ", 1)))


def damaged(data, seed):
    """With a few bytes flipped, overwritten, dropped or repeated, or the end cut off."""
    rng, data = random.Random(seed), bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = int(len(data) * rng.random() ** rng.choice((1, 4)))  # Headers come first.
        piece = data[at : at + rng.randint(1, 8)]
        flipped = bytes(each ^ (1 << rng.randrange(8)) for each in piece[:1]) + piece[1:]
        options = [flipped, flipped, b"\xff" * len(piece), bytes(len(piece)), b"", piece * 2, None]
        replacement = rng.choice(options)
        data[at : None if replacement is None else at + len(piece)] = replacement or b""
    return bytes(data)


def mistyped(text, seed):
    """With a few words replaced by awkward ones, or a line dropped or repeated."""
    rng = random.Random(seed)
    if rng.random() < 0.2:
        return damaged(text, seed)
    for _ in range(rng.randint(1, 2)):
        pattern = rng.choice([rb"[\w.+-]+", rb"[\w.+-]+", rb"\[[^][]*\]|[\w.+-]+$", rb"(?m)^.*\n"])
        if found := list(re.finditer(pattern, text)):
            match = rng.choice(found)
            options = [b"", match[0] * 2] if match[0].endswith(b"\n") else _WORDS
            text = text[: match.start()] + rng.choice(options) + text[match.end() :]
    return text


@contextmanager
def little_memory(most_bytes=20 * 2**20):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < most_bytes


@contextmanager
def disk_that_fills(room_bytes=1000):
    """The kernel refuses to let any file grow past that."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
