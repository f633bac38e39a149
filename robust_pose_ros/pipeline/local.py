"""The frontends and the backend in one process, joined as the nodes are joined by topics."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from robust_pose_ros.config import Config
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.records import Estimate, Fix, Refusal
from robust_pose_ros.fusion import Role, State
from robust_pose_ros.io.results import trajectory_of
from robust_pose_ros.localizers.base import StageTimer
from robust_pose_ros.maps.file import Map
from robust_pose_ros.pipeline.backend import Backend, Input
from robust_pose_ros.pipeline.frontend import FRONTENDS, Admission, Frontend, Output, Partner
from robust_pose_ros.pipeline.priors import PriorBuffer


class Source(NamedTuple):
    """One camera, lidar or depth camera."""

    name: str  # camera, camera_2, cloud, cloud_2 and so on.
    topic: str
    partner: str = ""  # The topic of the depth image or second camera that ranges its odometry.
    standby_for: str = ""  # The name of the source that sees the same.

    @property
    def kind(self) -> str:
        return trajectory_of(self.name)


class Pipeline:
    """Carries messages, and decides nothing. No input waits, as no work takes any time.

    Set `arrival_ns` to the driver's time before each input. `on_result` hears of each fix or
    refusal before the backend does.
    """

    def __init__(self, config: Config, known: Map, keep_for_smoothing: bool = False) -> None:
        self._config, self._known = config, known
        self.timer = StageTimer()
        self.backend = Backend(config, keep_for_smoothing, self.timer)
        self.backend.on_prior_due = self._pass_on_prior
        self.sources: dict[str, Source] = {}
        self.frontends: dict[str, Frontend] = {}
        self.arrival_ns: int | None = None
        self.on_result: Callable[[str, Fix | Refusal], None] = lambda name, result: None
        self._priors = PriorBuffer()
        self._heard_ns = self._silence_ns = 0
        self._silent_since_ns: dict[str, int] = {}  # On each source's own clock.

    def add_source(self, source: Source) -> None:
        self.frontends[source.name] = FRONTENDS[source.kind](self._config, self._known, self.timer)
        self.sources[source.name] = source
        self._carry(source.name, [Role(source.topic, is_localizer=True)])

    def state(self) -> tuple[int, State]:
        """The newest sample's stamp on the fuser's clock, and the state as of then."""
        fuser = self.backend.fuser
        silence_ns = self._silence_ns if fuser.now_ns == self._heard_ns else 0
        return fuser.now_ns + silence_ns, fuser.state(silence_ns * 1e-9)

    def findings(self, whole_flight: bool = False) -> list[Finding]:
        """The frontends' findings, each once, and then the fuser's."""
        found = (one for each in self.frontends.values() for one in each.findings(whole_flight))
        return [*dict.fromkeys(found), *self.backend.fuser.status(0.0, whole_flight).findings]

    def set_initial_pose(self, pose: Estimate) -> None:
        self.backend.set_initial_pose(pose, self.arrival_ns)
        for frontend in self.frontends.values():
            frontend.set_initial_pose(pose)

    def admit(self, name: str, stamp_ns: int) -> Admission:
        """As `Frontend.admit`, of that source."""
        return self.frontends[name].admit(self.sources[name].topic, stamp_ns, self.arrival_ns, 0)

    def add_frame(self, name: str, sample: Any) -> None:
        """Takes the sample of a frame that was admitted."""
        self._carry(name, self.frontends[name].step(sample, self._priors.at(sample.stamp_ns)))
        self._note_silence(name, sample.stamp_ns)

    def add_partner(self, topic: str, sample: Partner) -> None:
        """Gives a depth image or a picture to every camera that it ranges."""
        for name, source in self.sources.items():
            if source.partner == topic:
                self._carry(name, self.frontends[name].add_partner(topic, sample))

    def add(self, name: str, record: Input) -> None:
        """Gives the backend an input, such as the IMU's sample or an outside pose."""
        self.backend.add(name, record, self.arrival_ns, 0)

    def _carry(self, name: str, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Role):
                is_standby = bool(self.sources[name].standby_for)
                self.backend.describe(name, replace(output, is_standby=is_standby))
            elif isinstance(output, Refusal):
                self.on_result(name, output)
            elif isinstance(output, Fix):
                self.on_result(name, output)
                self.add(name, output)
                for other in self.sources.values():
                    if other.standby_for == name:
                        self.frontends[other.name].lead_fixed(output.stamp_ns)
            else:
                self.add(name, output)

    def _pass_on_prior(self) -> None:
        if self._known.parts and (prior := self.backend.prior()):  # With no map, none is asked for.
            self._priors.add(prior)

    def _note_silence(self, name: str, stamp_ns: int) -> None:
        """Counts the time that frames show to pass while the fuser hears of nothing."""
        if (now_ns := self.backend.fuser.now_ns) != self._heard_ns:
            self._heard_ns, self._silent_since_ns = now_ns, {}
        self._silence_ns = max(stamp_ns - self._silent_since_ns.setdefault(name, stamp_ns), 0)
