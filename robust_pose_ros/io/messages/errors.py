"""Why a message gave no sample."""

from collections.abc import Iterator
from contextlib import contextmanager

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Reason


class SampleError(InputError):
    """One message cannot be used. The next may be fine."""

    def __init__(self, detail: str, reason: Reason = Reason.BAD_INPUT) -> None:
        super().__init__(detail)
        self.reason = reason


@contextmanager
def blaming(topic: str, reason: Reason = Reason.BAD_INPUT) -> Iterator[None]:
    """Bad input leaves as a `SampleError` that names `topic`, with `reason` unless it had one."""
    try:
        yield
    except InputError as error:
        raise SampleError(f"{topic}: {error}", getattr(error, "reason", reason)) from None
