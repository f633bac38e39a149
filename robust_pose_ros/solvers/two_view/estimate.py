"""`estimate_motion`: consensus or reweighting, refinement, and the checks on what comes out."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from robust_pose_ros.core.arrays import Floats, Ints, Mask, as_rows, finite_rows, require_pairs
from robust_pose_ros.core.parameters import refuse_unknown
from robust_pose_ros.geometry import se3
from robust_pose_ros.geometry.camera import Camera, require_camera
from robust_pose_ros.robust.consensus import lmeds, require_threshold
from robust_pose_ros.robust.losses import LOSSES, Loss, loss_named
from robust_pose_ros.solvers.two_view.consensus import ransac_essential, refitted
from robust_pose_ros.solvers.two_view.eight_point import eight_point
from robust_pose_ros.solvers.two_view.epipolar import RayPairs, rays_of
from robust_pose_ros.solvers.two_view.five_point import five_point
from robust_pose_ros.solvers.two_view.vetting import SceneKind, Vetting

METHODS = ("ransac", "lmeds", "m_estimator", "linear")


@dataclass(frozen=True, eq=False)
class Motion:
    T_b_a: Floats  # Its translation is unit; or zero, where the scene is "rotation".
    inliers: Mask
    points_a: Floats  # N × 3 in view a, in baselines; NaN for outliers, and where rays do not meet.
    scene: SceneKind
    T_b_a_twin: Floats | None = None  # A second motion, which a plane shows just as well.


def estimate_motion(
    pixels_a: ArrayLike,
    pixels_b: ArrayLike,
    camera: Camera,
    threshold: float = 2.0,
    *,
    camera_b: Camera | None = None,
    method: str = "ransac",
    loss: str | Loss = "tukey",
    keep_degenerate: bool = False,
    max_trials: int = 5000,
    seed: int = 0,
) -> Motion | None:
    """The motion between two views with N × 2 matched pixels, despite wrong matches.

    Inliers are within `threshold` pixels of agreeing with it; "lmeds" widens that to suit. None
    where they could be chance, leave the motion loose, or are clearly fewer than RANSAC finds. None
    too for a pure rotation, and for a plane that fits two motions, unless `keep_degenerate` asks
    for those to be reported as such.
    """
    a, b = as_rows(pixels_a, 2, "pixels_a"), as_rows(pixels_b, 2, "pixels_b")
    require_pairs(pixels_a=a, pixels_b=b)
    camera_b = camera if camera_b is None else camera_b
    require_camera(camera)
    require_camera(camera_b, "camera_b")
    require_threshold(threshold)
    refuse_unknown([method], METHODS, "motion method")
    final, pairs = loss_named(loss), RayPairs(rays_of(camera, a), rays_of(camera_b, b))
    usable = finite_rows(a, b, *pairs.sides_a, *pairs.sides_b)
    pairs = pairs[usable]
    if len(pairs) < 8:
        return None
    found = first_motion(pairs, a.compress(usable, 0), method, threshold, final, max_trials, seed)
    if found is None:
        return None
    T_b_a, threshold = found
    vetting = Vetting(pairs, b.compress(usable, 0), threshold, final)
    if (vetted := vetting.of(T_b_a)) is None:
        return None
    if method != "ransac":  # Beyond the mismatches that it bears, a method may settle anywhere.
        rival = ransac_essential(pairs, float(threshold), max_trials, seed)
        if rival and vetting.is_outdone(vetted, rival):
            return None
    if not keep_degenerate and (vetted.scene == "rotation" or vetted.T_b_a_twin is not None):
        return None
    inliers, points = usable.copy(), np.full((len(a), 3), np.nan)
    inliers[usable] = vetted.inliers
    met = vetted.inliers & pairs.in_front(vetted.T_b_a)
    points[np.flatnonzero(usable)[met]] = pairs[met].points_a(vetted.T_b_a)
    return Motion(vetted.T_b_a, inliers, points, vetted.scene, vetted.T_b_a_twin)


def first_motion(
    pairs: RayPairs,
    pixels_a: Floats,
    method: str,
    threshold_px: float,
    loss: Loss = LOSSES["tukey"],
    max_trials: int = 5000,
    seed: int = 0,
) -> tuple[Floats, float] | None:
    """A method's own `T_b_a` and threshold, before any refinement or check."""
    if method in ("linear", "m_estimator"):
        U, _, Vt = np.linalg.svd(eight_point(pairs, None if method == "linear" else loss))
        return pairs.motion_of(U[:, :2] @ Vt[:2]), threshold_px

    def through(sample: Ints) -> Floats:
        return five_point(pairs.a[sample], pairs.b[sample])

    if method == "lmeds":
        refit = partial(refitted, pairs)
        model = (len(pairs), 5, through, pairs.errors_px)
        found = lmeds(*model, refit=refit, positions=pixels_a, confidence=0.999, seed=seed)
    else:
        found = ransac_essential(pairs, float(threshold_px), max_trials, seed)
    if found is None:
        return None
    T_b_a = pairs[found.inliers].motion_of(found.model)
    T_b_a[:3, :3] = se3.straightened(T_b_a[:3, :3])  # Five points can leave it a little skew.
    return T_b_a, max(found.threshold, threshold_px)
