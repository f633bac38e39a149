"""The localizers, their odometries and the fuser, joined as the nodes are joined by topics."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from robust_pose_ros.config import Config
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.findings import Finding, wrong_mount
from robust_pose_ros.core.records import Estimate, Fix, ImuSample, Odometry, Reason, Refusal
from robust_pose_ros.fusion import Fuser, Role, State, Step, Verdict
from robust_pose_ros.io.messages import stamps
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.messages.stamps import StampGuard
from robust_pose_ros.io.results import trajectory_of
from robust_pose_ros.localizers.base import Localizer, StageTimer
from robust_pose_ros.localizers.camera import CameraLocalizer
from robust_pose_ros.localizers.cloud import CloudLocalizer
from robust_pose_ros.localizers.standby import Standby
from robust_pose_ros.maps.file import Map
from robust_pose_ros.pipeline.odometries import NoOdometry, Partner, PictureOdometry, ScanOdometry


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
        self._guards: dict[str, StampGuard] = {}
        self._findings: dict[str, Finding] = {}  # The localizers' own.
        self._heard_ns = self._silence_ns = 0
        self._silent_since_ns: dict[str, int] = {}  # On each source's own clock.
        self.arrival_ns: int | None = None
        self.on_result: Callable[[str, Fix | Refusal], None] = lambda name, result: None
        self.on_step: Callable[[Step], None] = lambda step: None

    def add_source(self, source: Source) -> None:
        name, config = source.name, self._config
        self.localizers[name] = localizer_of(source.kind, config, self._known)
        self.sources[name], self._standbys[name] = source, Standby()
        self._guards[name] = StampGuard(source.topic)
        if not getattr(config, source.kind).odometry:
            self._odometries[name] = NoOdometry()
        elif source.kind == "camera":
            self._odometries[name] = PictureOdometry(partial(self.fuser.calibrated_imu, name))
        else:
            self._odometries[name] = ScanOdometry(config.cloud)
        self.fuser.describe(name, Role(source.topic, is_localizer=True))

    def warm_ups(self, name: str) -> list[Callable[[], None]]:
        return [self.localizers[name].warm_up, self._odometries[name].warm_up]

    def state(self) -> tuple[int, State]:
        """As of the newest sample, with its stamp on the fuser's clock."""
        silence_ns = self._silence_ns if self.fuser.now_ns == self._heard_ns else 0
        return self.fuser.now_ns + silence_ns, self.fuser.state(silence_ns * 1e-9)

    def findings(self) -> list[Finding]:
        return [*self._findings.values(), *self.fuser.status().findings]

    def set_initial_pose(self, pose: Estimate) -> None:
        self.fuser.set_initial_pose(pose)
        for localizer in self.localizers.values():
            localizer.reset()

    def check_stamp(self, name: str, stamp_ns: int, arrival_ns: int | None) -> bool:
        """Raises `SampleError` if the frame must be dropped. True if the clock has gone back."""
        timing = self._guards[name].check(stamp_ns, arrival_ns)
        if timing is stamps.StampOrder.DROP:
            raise SampleError(self._guards[name].problem, Reason.BAD_STAMP)
        if timing is stamps.StampOrder.RESTART:
            self.localizers[name].reset()
        return timing is stamps.StampOrder.RESTART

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
        self._note_silence(name, sample.stamp_ns)
        return result, verdict

    def add_result(self, name: str, result: Fix | Refusal, timer: StageTimer) -> str:
        """Of a source, or of an outside pose. Returns the fuser's verdict, if it is a fix."""
        if name in self.sources:
            self.on_result(name, result)
        if not isinstance(result, Fix):
            if result.reason is Reason.WRONG_MOUNT:
                self._findings[name] = wrong_mount(self.sources[name].topic, result.detail)
            return ""
        self._findings.pop(name, None)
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

    def add_imu(self, samples: Iterable[ImuSample]) -> list[Verdict]:
        verdicts = []
        for sample in samples:
            self.on_step(step := self.fuser.add_imu(sample, self.arrival_ns))
            verdicts.append(step.verdict)
        for name, odometry in self._odometries.items():
            self.add_odometry(name, odometry.catch_up())
        return verdicts

    def add_odometry(self, name: str, poses: Iterable[Odometry]) -> None:
        for pose in poses:
            self.on_step(self.fuser.add_odometry(name, pose, arrival_ns=self.arrival_ns))

    def _note_silence(self, name: str, stamp_ns: int) -> None:
        """A frame that gives neither a fix nor odometry tells the fuser nothing of the time."""
        if self.fuser.now_ns != self._heard_ns:
            self._heard_ns, self._silent_since_ns = self.fuser.now_ns, {}
        self._silence_ns = max(stamp_ns - self._silent_since_ns.setdefault(name, stamp_ns), 0)
