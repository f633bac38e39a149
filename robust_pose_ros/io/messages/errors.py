"""The exception for a message that gives no sample."""

from collections.abc import Iterator
from contextlib import contextmanager

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import Reason


class SampleError(InputError):
    """A message that cannot be used, with the reason. The next one may be fine."""

    def __init__(self, detail: str, reason: Reason = Reason.BAD_INPUT) -> None:
        super().__init__(detail)
        self.reason = reason


@contextmanager
def blaming(topic: str, reason: Reason = Reason.BAD_INPUT) -> Iterator[None]:
    """Reraises bad input as a `SampleError` that names `topic`, with `reason` unless it had one."""
    try:
        yield
    except InputError as error:
        raise SampleError(f"{topic}: {error}", getattr(error, "reason", reason)) from None
