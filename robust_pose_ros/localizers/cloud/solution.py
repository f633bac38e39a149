"""A scan's final registration, and the fix that it gives."""

from dataclasses import dataclass, replace
from functools import cached_property

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.geometry import se3
from robust_pose_ros.localizers.cloud.evidence import Coverage, coverage_of, on_surface
from robust_pose_ros.localizers.cloud.parameters import CloudParameters
from robust_pose_ros.robust.losses import LOSSES
from robust_pose_ros.robust.regression import Influence
from robust_pose_ros.solvers.cloud.icp import Registration, SweepPose, register
from robust_pose_ros.solvers.cloud.observability import Freedom, freedom_of
from robust_pose_ros.solvers.cloud.scan import Scan
from robust_pose_ros.solvers.cloud.surfels import Surfels
from robust_pose_ros.solvers.cloud.uncertainty import covariance_of, influence_on


@dataclass(frozen=True, eq=False)
class Solution:
    """A registration, and the directions that it leaves free."""

    surfels: Surfels
    registration: Registration
    freedom: Freedom

    @classmethod
    def of(
        cls,
        surfels: Surfels,
        scan: Scan,
        start: SweepPose,
        T_believed: Floats,
        levels: int,
        parameters: CloudParameters,
    ) -> "Solution | None":
        """Registers the scan, or returns None. Free directions keep their believed values."""
        loss, to_points = LOSSES[parameters.loss], parameters.metric == "point_to_point"
        found = register(surfels, scan, start, levels=levels, loss=loss, to_points=to_points)
        if found is None:
            return None
        freedom = freedom_of(surfels, found)
        if freedom.count:
            held = freedom.onto_held
            start = SweepPose(_slid_to(found.placement.T_map_body, T_believed, held), scan.twist)
            found = register(
                surfels, scan, start, levels=1, loss=loss, to_points=to_points, movable=held
            )
            if found is None:
                return None
        return cls(surfels, found, freedom)

    def sharpened(self, sharp_range_m: float | None, parameters: CloudParameters) -> "Solution":
        """The solution refined with most weight on a depth camera's near points.

        The far ones say more of which place this is, so they count in full until that is known.
        """
        if sharp_range_m is None:
            return self
        found = register(
            self.surfels, replace(self.registration.scan, sharp_range_m=sharp_range_m),
            self.registration.placement, levels=1, loss=LOSSES[parameters.loss],
            to_points=parameters.metric == "point_to_point", movable=self.freedom.onto_held,
        )  # fmt: skip
        return replace(self, registration=found) if found else self

    @cached_property
    def inlier_share(self) -> float:
        """The share of the scan that is on the surfels."""
        return float(on_surface(self.surfels, self.registration.pairing).mean())

    @cached_property
    def coverage(self) -> Coverage:
        found = self.registration
        return coverage_of(self.surfels, found.scan, found.placement, found.pairing)

    @property
    def T_map_body(self) -> Floats:
        return self.registration.placement.T_map_body

    @cached_property
    def covariance(self) -> Floats:
        """The 12 × 12 covariance of the pose and the twist, zero along free directions."""
        return covariance_of(self.registration, self.freedom)

    @cached_property
    def influence(self) -> Influence | None:
        """Each match's leverage, and how far deleting it would shift the pose."""
        return influence_on(self.registration, self.freedom)

    @property
    def twist_map(self) -> Floats:
        T_map_body, twist = self.registration.placement
        return (twist.reshape(2, 3) @ T_map_body[:3, :3].T).ravel()


def _slid_to(T: Floats, T_believed: Floats, onto_held: Floats) -> Floats:
    error = se3.pose_error(T_believed, T)
    return se3.perturbed(T, error - onto_held @ error)
