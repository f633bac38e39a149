"""Runs the camera's and the cloud's own odometry beside their localizers."""

from collections.abc import Iterator
from typing import Any

from robust_pose_ros.config import Config
from robust_pose_ros.fusion import Fuser
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.odometry.camera.frontend import FeatureTracker
from robust_pose_ros.odometry.cloud import CloudOdometry
from robust_pose_ros.odometry.pairing import Pairing
from robust_pose_ros.records import DepthSample, Estimate, Fix, ImageSample, Odometry
from robust_pose_ros.replay.inputs import Inputs

Picture = tuple[ImageSample, Estimate | None, Fix | None]
Partner = ImageSample | DepthSample
Motions = Iterator[tuple[str, Odometry]]  # With the name of each one's source.


class OwnOdometries:
    def __init__(self, inputs: Inputs, config: Config, fuser: Fuser) -> None:
        self._fuser = fuser
        self._sources = [name for name in inputs.localizers if getattr(config, name).odometry]
        self._cloud = CloudOdometry(config.cloud)
        self._tracker, self._camera = FeatureTracker(), CameraOdometry()
        self._pairing: Pairing[Picture, Partner] = Pairing()

    def warm_up(self) -> None:
        if "camera" in self._sources:
            self._tracker.warm_up()
            self._camera.warm_up()

    def add_sample(
        self, source: str, sample: Any, prior: Estimate | None, fix: Fix | None
    ) -> Motions:
        """After its localizer has had it."""
        if source not in self._sources:
            return
        if source == "camera":
            yield from self._tracked(
                self._pairing.add_picture(sample.stamp_ns, (sample, prior, fix))
            )
        elif odometry := self._cloud.track(sample, prior):
            yield source, odometry

    def add_partner(self, sample: Partner) -> Motions:
        return self._tracked(self._pairing.add_partner(sample.stamp_ns, sample))

    def flush(self) -> Motions:
        """A picture that still waits for its partner goes on alone."""
        return self._tracked(self._pairing.flush())

    def catch_up(self) -> Motions:
        """With the pictures that waited for the IMU."""
        if self._camera.waiting:
            for odometry in self._camera.updates(self._fuser.inertia("camera")):
                yield "camera", odometry

    def _tracked(self, pairs: list[tuple[Picture, Partner | None]]) -> Motions:
        for (sample, prior, fix), partner in pairs:
            if tracks := self._tracker.track(sample, prior, partner, fix):
                self._camera.waiting.append(tracks)
        return self.catch_up()
