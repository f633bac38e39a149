"""A source's own odometry, which runs beside its localizer."""

from collections.abc import Callable, Iterator
from typing import Any

from robust_pose_ros.core.records import DepthSample, Estimate, Fix, ImageSample, Odometry
from robust_pose_ros.fusion import CalibratedImu
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.odometry.camera.estimator import CameraOdometry
from robust_pose_ros.odometry.camera.frontend import FeatureTracker
from robust_pose_ros.odometry.cloud import CloudOdometry
from robust_pose_ros.odometry.synchronizer import Synchronizer

Picture = tuple[ImageSample, Estimate | None, Fix | None]
Partner = ImageSample | DepthSample


class NoOdometry:
    """What the others do, each by giving the poses that it has found."""

    def warm_up(self) -> None:
        pass

    def add_sample(
        self, sample: Any, prior: Estimate | None, fix: Fix | None
    ) -> Iterator[Odometry]:
        """After its localizer has had it."""
        return iter(())

    def add_partner(self, sample: Partner) -> Iterator[Odometry]:
        return iter(())

    def flush(self) -> Iterator[Odometry]:
        """A picture that still waits for its partner goes on alone."""
        return iter(())

    def catch_up(self) -> Iterator[Odometry]:
        """With the pictures that waited for the IMU."""
        return iter(())


class ScanOdometry(NoOdometry):
    def __init__(self, parameters: CloudParameters) -> None:
        self._cloud = CloudOdometry(parameters)

    def add_sample(
        self, sample: Any, prior: Estimate | None, fix: Fix | None
    ) -> Iterator[Odometry]:
        return filter(None, [self._cloud.track(sample, prior)])


class PictureOdometry(NoOdometry):
    def __init__(self, calibrated_imu: Callable[[], CalibratedImu | None]) -> None:
        self._calibrated_imu, self._tracker, self._camera = (
            calibrated_imu,
            FeatureTracker(),
            CameraOdometry(),
        )
        self._pairing: Synchronizer[Picture, Partner] = Synchronizer()

    def warm_up(self) -> None:
        self._tracker.warm_up()
        self._camera.warm_up()

    def add_sample(
        self, sample: Any, prior: Estimate | None, fix: Fix | None
    ) -> Iterator[Odometry]:
        return self._tracked(self._pairing.add_picture(sample.stamp_ns, (sample, prior, fix)))

    def add_partner(self, sample: Partner) -> Iterator[Odometry]:
        return self._tracked(self._pairing.add_partner(sample.stamp_ns, sample))

    def flush(self) -> Iterator[Odometry]:
        return self._tracked(self._pairing.flush())

    def catch_up(self) -> Iterator[Odometry]:
        return self._camera.updates(self._calibrated_imu()) if self._camera.waiting else iter(())

    def _tracked(self, pairs: list[tuple[Picture, Partner | None]]) -> Iterator[Odometry]:
        for (sample, prior, fix), partner in pairs:
            if tracks := self._tracker.track(sample, prior, partner, fix):
                self._camera.waiting.append(tracks)
        return self.catch_up()
