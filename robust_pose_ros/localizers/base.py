"""What the drivers expect of a localizer, and what every localizer needs."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.records import Estimate, Fix, Refusal
from robust_pose_ros.core.threads import cpu_time_s

NO_TIME_TO_SEARCH = "it is catching up after a search of the map"
Sample_contra = TypeVar("Sample_contra", contravariant=True)


class Localizer(Protocol[Sample_contra]):
    """Finds the body in the map. Its results depend on its arguments alone, never on a clock."""

    def warm_up(self) -> None:
        """Compiles every kernel that `localize` may call."""

    def reset(self) -> None:
        """Forgets the flight so far."""

    def map_points(self) -> Floats:
        """N × 3 points that show the map."""

    def localize(
        self, sample: Sample_contra, prior: Estimate | None = None, may_search: bool = True
    ) -> Fix | Refusal:
        """The body's pose in the map, or why there is none. Unless it `may_search`, it only tracks.

        `prior` may be from another time, partial or wrong.
        """


class StageTimer:
    """Adds up this thread's CPU time by stage, for diagnostics and the report."""

    def __init__(self) -> None:
        self.cpu_s: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = cpu_time_s()
        try:
            yield
        finally:
            self.cpu_s[stage] += cpu_time_s() - start
