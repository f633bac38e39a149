"""What one camera, lidar or depth camera gives the backend: fixes in the map, and odometry."""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import Any

from robust_pose_ros.config import Config
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.findings import Finding, wrong_mount
from robust_pose_ros.core.records import (
    DepthSample,
    Estimate,
    Fix,
    ImageSample,
    Odometry,
    Reason,
    Refusal,
    Tracks,
)
from robust_pose_ros.fusion import Role
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.stamps import StampGuard, StampOrder
from robust_pose_ros.localizers.base import Localizer, StageTimer
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.maps.file import Map
from robust_pose_ros.odometry.camera.frontend import FeatureTracker
from robust_pose_ros.odometry.cloud import CloudOdometry
from robust_pose_ros.odometry.synchronizer import Synchronizer
from robust_pose_ros.pipeline.journal import Journaled, journaled
from robust_pose_ros.pipeline.repeats import Repeats
from robust_pose_ros.pipeline.standby import Standby

Motion = Tracks | Odometry
Output = Role | Fix | Refusal | Motion
Partner = ImageSample | DepthSample

_MOST_WAITING = 2  # Frames. A hiccup of the scheduler drops none, and an overload adds little lag.
_OLD_PRIORS_NS = 1_000_000_000  # After an initial pose, priors of the old track may still arrive.


class Admission(Enum):
    """What is to become of a frame."""

    TAKEN = auto()
    TAKEN_AFRESH = auto()  # The clock went back, so the flight so far is forgotten.
    RESTING = auto()  # Another sensor has the same view in hand.
    DROPPED = auto()  # For newer ones.

    @property
    def is_taken(self) -> bool:
        return self in (Admission.TAKEN, Admission.TAKEN_AFRESH)


class Frontend(Journaled):
    """A localizer and its odometry. Ask it to `admit` each frame, and `step` those that it takes.

    A search of the map lasts several frames. Those that came meanwhile are all taken, so that the
    odometry is unbroken, but none of them starts another search. Otherwise a frame is dropped when
    more than two newer ones wait.
    """

    def __init__(self, localizer: Localizer[Any], timer: StageTimer | None = None) -> None:
        self.localizer, self._timer = localizer, timer or StageTimer()
        self._of_mount: list[Finding] = []  # Of a wrong one, until there is a fix.
        self._repeats = Repeats()
        self._guards: dict[str, StampGuard] = {}
        self._standby = Standby()
        self.topic = ""  # Of the frame that was last admitted.
        self._described: tuple[str, bytes] | None = None
        self._initial: Estimate | None = None
        self._initial_since_ns = 0
        self._has_searched = self._is_catching_up = False
        self._frames_owed = 0  # Of those that came during the last search.

    def warm_up(self) -> None:
        """Compiles every kernel, so that no frame waits for that."""
        self.localizer.warm_up()

    def findings(self, whole_flight: bool = False) -> list[Finding]:
        """The sensors' faults that hold now. For the `whole_flight`, freezes that passed too."""
        return [*self._of_mount, *self._repeats.findings(whole_flight)]

    def has_time_for(self, waiting: int) -> bool:
        """Whether a frame with so many newer ones behind it is still worth taking."""
        return waiting <= _MOST_WAITING or self._has_searched or self._frames_owed > 0

    @journaled
    def admit(self, topic: str, stamp_ns: int, arrival_ns: int | None, waiting: int) -> Admission:
        """Judges a frame before it is decoded. A bad stamp raises `SampleError`."""
        guard = self._guards.setdefault(topic, StampGuard(topic))
        if (order := guard.check(stamp_ns, arrival_ns)) is StampOrder.DROP:
            raise SampleError(guard.problem, Reason.BAD_STAMP)
        if self._has_searched:
            self._frames_owed, self._has_searched = waiting, False
        has_time, self._is_catching_up = self.has_time_for(waiting), self._frames_owed > 0
        self.topic, self._frames_owed = topic, max(self._frames_owed - 1, 0)
        if order is StampOrder.RESTART:
            self.localizer.reset()
            return Admission.TAKEN_AFRESH
        if self._standby.rests(stamp_ns):
            return Admission.RESTING
        return Admission.TAKEN if has_time else Admission.DROPPED

    @journaled
    def step(self, sample: Any, prior: Estimate | None) -> Iterator[Output]:
        """Yields the sensor's role if that is news, a fix or a refusal, and then any motion."""
        try:
            yield from self._step(sample, self._with_initial_pose(prior, sample.stamp_ns))
        except Exception:
            self.localizer.reset()  # It may be half way through a change.
            raise

    @journaled
    def add_partner(self, topic: str, sample: Partner) -> list[Motion]:
        """Takes a depth image or a second camera's picture, which ranges a camera's features."""
        with self._timer("odometry"):
            return [] if self._repeats.holds(topic, sample) else self._motion_with(sample)

    @journaled
    def lead_fixed(self, stamp_ns: int) -> None:
        """Tells a standby that the localizer which it backs up gave a fix."""
        self._standby.lead_fixed(stamp_ns)

    @journaled
    def set_initial_pose(self, pose: Estimate) -> None:
        """Starts again from a hint, which holds until there is a fix."""
        self.localizer.reset()
        self._initial, self._initial_since_ns = pose, 0

    @journaled
    def configure(self, config: Config) -> None:
        """Takes new values of the live parameters."""
        self._configure(config)

    def _step(self, sample: Any, prior: Estimate | None) -> Iterator[Output]:
        if self._described != (described := (self.topic, sample.T_body_sensor.tobytes())):
            self._described = described
            yield Role(self.topic, True, sample.T_body_sensor)
        with self._timer("odometry"):
            motion = self._overdue_motion()
        yield from motion
        if self._repeats.holds(self.topic, sample, prior):
            yield Refusal(sample.stamp_ns, Reason.REPEATED, "the frame only repeats the last one")
            return
        yield (result := self._localized(sample, prior))
        with self._timer("odometry"):
            motion = self._motion_of(sample, prior, result if isinstance(result, Fix) else None)
        yield from motion

    def _localized(self, sample: Any, prior: Estimate | None) -> Fix | Refusal:
        result = self.localizer.localize(sample, prior, not self._is_catching_up)
        self._has_searched = "search" in result.stage_cpu_s
        if isinstance(result, Fix):
            self._of_mount, self._initial = [], None
        elif result.reason is Reason.WRONG_MOUNT:
            self._of_mount = [wrong_mount(self.topic, result.detail)]
        return result

    def _with_initial_pose(self, prior: Estimate | None, stamp_ns: int) -> Estimate | None:
        """The prior, unless the initial pose says more or is newer."""
        if self._initial is None:
            return prior
        self._initial_since_ns = self._initial_since_ns or stamp_ns
        is_recent = abs(stamp_ns - self._initial_since_ns) < _OLD_PRIORS_NS
        if prior and prior.known_axes[:2].all() and not (is_recent and prior.known_axes.all()):
            return prior
        return replace(self._initial, stamp_ns=stamp_ns)

    def _configure(self, config: Config) -> None:
        raise NotImplementedError

    def _motion_of(self, sample: Any, prior: Estimate | None, fix: Fix | None) -> list[Motion]:
        raise NotImplementedError

    def _motion_with(self, partner: Partner) -> list[Motion]:
        return []

    def _overdue_motion(self) -> list[Motion]:
        """The motion of a frame whose partner has failed to come."""
        return []


class CameraFrontend(Frontend):
    """A camera's frontend. Its motion is feature tracks, which the backend solves with the IMU."""

    def __init__(self, config: Config, known: Map, timer: StageTimer | None = None) -> None:
        if known.landmarks is None and known.layout is None:
            raise InputError("a camera needs landmarks or a marker layout")
        self._camera = CameraLocalizer(known.landmarks, known.layout, config.camera)
        super().__init__(self._camera, timer)
        self._has_odometry, self._tracker = config.camera.odometry, FeatureTracker()
        self._pairs = Synchronizer[tuple[ImageSample, Estimate | None, Fix | None], Partner]()

    def warm_up(self) -> None:
        super().warm_up()
        self._tracker.warm_up()

    def _configure(self, config: Config) -> None:
        self._camera.parameters = config.camera

    def _motion_of(self, sample: Any, prior: Estimate | None, fix: Fix | None) -> list[Motion]:
        if not self._has_odometry:
            return []
        return self._tracked(self._pairs.add_picture(sample.stamp_ns, (sample, prior, fix)))

    def _motion_with(self, partner: Partner) -> list[Motion]:
        return self._tracked(self._pairs.add_partner(partner.stamp_ns, partner))

    def _overdue_motion(self) -> list[Motion]:
        return self._tracked(self._pairs.flush())

    def _tracked(self, pairs: list[tuple[Any, Partner | None]]) -> list[Motion]:
        track = self._tracker.track
        found = (track(sample, prior, partner, fix) for (sample, prior, fix), partner in pairs)
        return [each for each in found if each]


class CloudFrontend(Frontend):
    """A lidar's or depth camera's frontend. Its motion is a pose, by ICP against recent scans."""

    def __init__(self, config: Config, known: Map, timer: StageTimer | None = None) -> None:
        if known.cloud is None:
            raise InputError("the map has no point cloud")
        self._cloud = CloudLocalizer(known.cloud, config.cloud)
        super().__init__(self._cloud, timer)
        self._has_odometry, self._odometry = config.cloud.odometry, CloudOdometry(config.cloud)

    def _configure(self, config: Config) -> None:
        self._cloud.parameters = self._odometry.parameters = config.cloud

    def _motion_of(self, sample: Any, prior: Estimate | None, fix: Fix | None) -> list[Motion]:
        found = self._odometry.track(sample, prior) if self._has_odometry else None
        return [found] if found else []


FRONTENDS = {"camera": CameraFrontend, "cloud": CloudFrontend}
