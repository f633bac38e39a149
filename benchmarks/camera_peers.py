"""The conventional pipelines: ORB or SIFT on every frame, matched to a plain map, then PoseLib."""

import cv2
import numpy as np

from benchmarks.pnp_peers import poselib_pose
from robust_pose_ros.core.records import Fix
from robust_pose_ros.geometry import se3
from robust_pose_ros.odometry.camera.ranges import from_partner
from robust_pose_ros.vision.frame import Frame


class FeaturePipeline:
    """Its landmarks are depth look-ups or two-view triangulations, unmerged and unrefined."""

    def __init__(self, kind, views):
        self.norm = cv2.NORM_HAMMING if kind == "ORB" else cv2.NORM_L2
        self.detector = cv2.ORB_create(1000) if kind == "ORB" else cv2.SIFT_create(1500)
        if views[0].depth is not None:
            parts = [self._from_depth(view) for view in views]
        else:
            step = 2 if views[0].image.stamp_ns == views[1].image.stamp_ns else 1
            parts = [self._from_pair(*views[i : i + 2]) for i in range(0, len(views) - 1, step)]
        self.points, descriptors = (np.concatenate(each) for each in zip(*parts, strict=True))
        # Brute force is the usual choice for ORB. For SIFT a forest of k-d trees is far faster.
        forest = cv2.FlannBasedMatcher({"algorithm": 1, "trees": 4}, {"checks": 64})
        self.matcher = cv2.BFMatcher(self.norm) if kind == "ORB" else forest
        self.matcher.add([descriptors])
        self.matcher.train()

    def matches(self, sample):
        """Landmarks, and their pixels with the distortion taken out."""
        _, rays, descriptors = self._features(sample)
        nearest = sorted(self.matcher.match(descriptors), key=lambda each: each.distance)
        ours, theirs = np.array([(each.queryIdx, each.trainIdx) for each in nearest]).T
        pixels = rays[ours] / rays[ours, 2:] @ sample.camera.K.T
        return self.points[theirs], np.ascontiguousarray(pixels[:, :2])

    def localize(self, sample):
        T_camera_map = poselib_pose(*self.matches(sample), sample.camera.K)
        return Fix(sample.stamp_ns, se3.inverse(sample.T_body_camera @ T_camera_map), np.eye(6))

    def _features(self, sample):
        keypoints, descriptors = self.detector.detectAndCompute(sample.image, None)
        pixels = np.array([each.pt for each in keypoints])
        return pixels, sample.camera.bearings(pixels), descriptors

    def _from_depth(self, view):
        pixels, rays, descriptors = self._features(view.image)
        points = rays / from_partner(Frame(view.image), pixels, 0.0, view.depth_at_image())[:, :1]
        known = np.isfinite(points[:, 0])
        T_map_camera = view.T_map_body @ view.image.T_body_camera
        return se3.transform_points(T_map_camera, points[known]), descriptors[known]

    def _from_pair(self, *pair):
        (_, rays_a, descriptors_a), (_, rays_b, descriptors_b) = (
            self._features(v.image) for v in pair
        )
        mutual = cv2.BFMatcher(self.norm, crossCheck=True).match(descriptors_a, descriptors_b)
        a, b = np.array([(each.queryIdx, each.trainIdx) for each in mutual]).T
        flat = [rays[:, :2] / rays[:, 2:] for rays in (rays_a[a], rays_b[b])]
        poses = [se3.inverse(view.T_map_body @ view.image.T_body_camera) for view in pair]
        points = cv2.triangulatePoints(poses[0][:3], poses[1][:3], flat[0].T, flat[1].T).T
        points, sound = points[:, :3] / points[:, 3:], np.ones(len(a), dtype=bool)
        for T, expected in zip(poses, flat, strict=True):
            seen = se3.transform_points(T, points)
            errors = np.linalg.norm(seen[:, :2] / seen[:, 2:] - expected, axis=1)
            sound &= (seen[:, 2] > 0) & (errors * pair[0].image.camera.focal_px < 1)
        return points[sound], descriptors_a[a[sound]]
