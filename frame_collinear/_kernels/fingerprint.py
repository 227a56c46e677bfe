"""Checksums that tell whether a source gave the same rows twice."""

import zlib
from typing import NamedTuple

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.rows import Block, Rows
from .._types import Array

_MODULUS = 2**64
_MIXER = 0x2545F4914F6CDD1D


class Fingerprint(NamedTuple):
    """Sums of row hashes, modulo 2**64."""

    content: int = 0  # the same for any order of the rows
    order: int = 0  # each hash times the row's position

    def merge(self, other: "Fingerprint") -> "Fingerprint":
        """The fingerprint of the rows of both."""
        return Fingerprint((self.content + other.content) % _MODULUS, (self.order + other.order) % _MODULUS)

    def at(self, start: int) -> "Fingerprint":
        """The fingerprint of the same rows, `start` positions later."""
        return Fingerprint(self.content, (self.order + start * self.content) % _MODULUS)


def scramble(bits: Array) -> Array:
    """Spread every bit of some int64 values over all the others."""
    bits = (bits ^ (bits >> 31)) * _MIXER
    bits = (bits ^ (bits >> 29)) * _MIXER
    return bits ^ (bits >> 32)


def fingerprint(rows: Rows) -> Fingerprint:
    """The fingerprint of a partition's values, weights and group keys, with positions counted from 0."""
    xp = rows.xp
    salts = xp.zeros(rows.size, dtype=np.int64)
    if rows.folds is not None:
        salts += rows.folds
    for key, positions in rows.groups().items():
        salts[positions] += zlib.crc32(repr(key).encode()) << 30

    def kernel(block: Block, multipliers: Array) -> Array:
        hashes = salts[block.span]
        if block.weights is not None:
            hashes = hashes + scramble(block.weights.view(np.int64))
        bits = block.values.view(np.int64)
        bits ^= bits >> 32
        bits *= multipliers[:, None]
        hashes = scramble(hashes + bits.sum(axis=0))
        return xp.stack([hashes.sum(), (hashes * rows.positions(block.span)).sum()])

    multipliers = scramble(np.arange(1, rows.width + 1, dtype=np.int64)) | 1
    sums = to_host(rows.reduce(kernel, multipliers, shift=np.zeros(rows.width - 1), scaled=False))
    return Fingerprint(*(int(value) % _MODULUS for value in sums))
