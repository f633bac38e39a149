"""Gives each sensor its part as it is first heard, by the rules that `replay` has for a bag's."""

from robust_pose_ros.config import Config, MountParameters
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.records import CloudSample, DepthSample, ImageSample
from robust_pose_ros.io.recordings.overlap import Sample, adds_little, can_range
from robust_pose_ros.maps.file import Map
from robust_pose_ros.pipeline.local import Pipeline, Source

_KINDS = {ImageSample: "image", DepthSample: "depth", CloudSample: "points"}


class Roster:
    def __init__(self, pipeline: Pipeline, config: Config, known: Map) -> None:
        self._pipeline, self._config, self._known = pipeline, config, known
        self._firsts: dict[str, Sample] = {}  # By the sensor's name.

    def placing(self, kind: str, name: str) -> MountParameters:
        """The sensor's mount and clock. Those of a kind are for its first, or the `right` one."""
        first = next((n for n, each in self._firsts.items() if _KINDS[type(each)] == kind), name)
        of_its_kind = getattr(self._config, kind) if name == first else MountParameters()
        is_right = (kind, name) == ("image", "right")
        return self._config.placing(name, self._config.right if is_right else of_its_kind)

    def source_of(self, name: str, sample: Sample) -> str:
        """The name of its localizer; none for a depth camera that only ranges a camera."""
        if name not in self._firsts:
            self._enrol(name, sample)
        elif type(sample) is not type(self._firsts[name]):
            raise InputError(f"{name!r} is already the name of another kind of sensor")
        return next(
            (each.name for each in self._pipeline.sources.values() if each.topic == name), ""
        )

    def _enrol(self, name: str, sample: Sample) -> None:
        known, kind = self._known, "camera" if isinstance(sample, ImageSample) else "cloud"
        has_looks = known.landmarks is not None or known.layout is not None
        is_matched = has_looks if kind == "camera" else known.cloud is not None
        if not (is_matched or (has_looks and isinstance(sample, DepthSample))):
            held = " and ".join(known.parts)
            raise InputError(f"{name}: the map holds nothing to match it to, only {held}")
        self._firsts[name] = sample
        if is_matched:
            self._add_source(kind, name)
        for source in list(self._pipeline.sources.values()):
            if source.kind == "camera" and not (source.partner or source.standby_for):
                own = self._firsts[source.topic]
                partners = (n for n, each in self._firsts.items() if can_range(each, own))
                self._pipeline.sources[source.name] = source._replace(partner=next(partners, ""))

    def _add_source(self, kind: str, name: str) -> None:
        alike = [each for each in self._pipeline.sources.values() if each.kind == kind]
        leads = (
            each.name
            for each in alike
            if not each.standby_for and adds_little(self._firsts[name], self._firsts[each.topic])
        )
        numbered = f"{kind}_{len(alike) + 1}" if alike else kind
        self._pipeline.add_source(Source(numbered, name, standby_for=next(leads, "")))
        self._pipeline.frontends[numbered].warm_up()
