"""The former name of `BlockMaps`."""

from .block_maps import BlockMaps as Lifting

__all__ = ["Lifting"]
