"""The localizers, their odometries and the fuser, joined as the nodes are joined by topics."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from robust_pose_ros.config import Config
from robust_pose_ros.errors import InputError
from robust_pose_ros.fusion import Fuser, Role, Step
from robust_pose_ros.localizers.base import Localizer, StageTimer
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.localizers.standby import Standby
from robust_pose_ros.maps.file import Map
from robust_pose_ros.recordings.results import trajectory_of
from robust_pose_ros.records import Fix, ImuSample, Odometry, Refusal
from robust_pose_ros.replay.odometries import NoOdometry, Partner, PictureOdometry, ScanOdometry


class Source(NamedTuple):
    """One camera, lidar or depth camera."""

    name: str  # camera, camera_2, cloud, cloud_2 and so on.
    topic: str
    partner: str = ""  # The topic of the depth image or second camera that ranges its odometry.
    standby_for: str = ""  # The name of the source that sees the same.

    @property
    def kind(self) -> str:
        return trajectory_of(self.name)


def localizer_of(kind: str, config: Config, known: Map, any_mount: bool = False) -> Localizer[Any]:
    if kind == "camera":
        return CameraLocalizer(known.landmarks, known.layout, config.camera)
    if known.cloud is None:
        raise InputError("the map has no point cloud")
    return CloudLocalizer(known.cloud, config.cloud, any_mount)


class Stack:
    """`on_result` hears of a fix or refusal before the fuser does; `on_step` of all that it gives.

    Set `arrival_ns` to the driver's time before each input.
    """

    def __init__(self, config: Config, known: Map, keep_for_smoothing: bool = False) -> None:
        self._config, self._known = config, known
        self.fuser = Fuser(config.fuser, keep_for_smoothing)
        self.sources: dict[str, Source] = {}
        self.localizers: dict[str, Localizer[Any]] = {}
        self._odometries: dict[str, NoOdometry] = {}
        self._standbys: dict[str, Standby] = {}
        self.arrival_ns: int | None = None
        self.on_result: Callable[[str, Fix | Refusal], None] = lambda name, result: None
        self.on_step: Callable[[Step], None] = lambda step: None

    def add_source(self, source: Source) -> None:
        name, config = source.name, self._config
        self.localizers[name] = localizer_of(source.kind, config, self._known)
        self.sources[name], self._standbys[name] = source, Standby()
        if not getattr(config, source.kind).odometry:
            self._odometries[name] = NoOdometry()
        elif source.kind == "camera":
            self._odometries[name] = PictureOdometry(partial(self.fuser.inertia, name))
        else:
            self._odometries[name] = ScanOdometry(config.cloud)
        self.fuser.describe(name, Role(source.topic, is_localizer=True))

    def warm_ups(self) -> list[Callable[[], None]]:
        parts: list[Any] = [*self.localizers.values(), self.fuser, *self._odometries.values()]
        return [each.warm_up for each in parts]

    def rests(self, name: str, stamp_ns: int) -> bool:
        """Whether that frame can be passed over, since another source has its view in hand."""
        return self._standbys[name].rests(stamp_ns)

    def localize(self, name: str, sample: Any, timer: StageTimer) -> tuple[Fix | Refusal, str]:
        """With the fuser's verdict."""
        odometry = self._odometries[name]
        self.fuser.describe(name, Role(self.sources[name].topic, True, sample.T_body_sensor))
        self.add_odometry(name, odometry.flush())
        prior = self.fuser.prior(sample.stamp_ns, name)
        result = self.localizers[name].localize(sample, prior)
        verdict = self.add_result(name, result, timer)
        with timer("odometry"):
            fix = result if isinstance(result, Fix) else None
            self.add_odometry(name, odometry.add_sample(sample, prior, fix))
        return result, verdict

    def add_result(self, name: str, result: Fix | Refusal, timer: StageTimer) -> str:
        """Of a source, or of an outside pose. Returns the fuser's verdict, if it is a fix."""
        if name in self.sources:
            self.on_result(name, result)
        if not isinstance(result, Fix):
            return ""
        for other in self.sources.values():
            if other.standby_for == name:
                self._standbys[other.name].lead_fixed(result.stamp_ns)
        with timer("fusing"):
            step = self.fuser.add_fix(name, result, arrival_ns=self.arrival_ns)
        self.on_step(step)
        return step.verdict.value

    def add_partner(self, topic: str, sample: Partner) -> None:
        for name, source in self.sources.items():
            if source.partner == topic:
                self.add_odometry(name, self._odometries[name].add_partner(sample))

    def add_imu(self, samples: Iterable[ImuSample]) -> None:
        for sample in samples:
            self.on_step(self.fuser.add_imu(sample, self.arrival_ns))
        for name, odometry in self._odometries.items():
            self.add_odometry(name, odometry.catch_up())

    def add_odometry(self, name: str, poses: Iterable[Odometry]) -> None:
        for pose in poses:
            self.on_step(self.fuser.add_odometry(name, pose, arrival_ns=self.arrival_ns))
