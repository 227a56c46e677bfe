"""What every group of methods stands on."""

from typing import Any, Generic, TypeVar

FrameT = TypeVar("FrameT")
TableT = TypeVar("TableT")


class Methods(Generic[FrameT, TableT]):
    """Holds the frame and nothing else, because some libraries cache an accessor on its frame."""

    def __init__(self, frame: FrameT) -> None:
        self._frame: Any = frame
