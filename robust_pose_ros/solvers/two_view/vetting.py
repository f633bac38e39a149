"""Refines a motion, names the kind of scene, and decides whether the matches bear it out."""

from typing import Literal, NamedTuple

import numpy as np

from robust_pose_ros.core.arrays import Floats, Mask
from robust_pose_ros.geometry import se3
from robust_pose_ros.robust.consensus import Consensus, could_be_chance
from robust_pose_ros.robust.losses import Loss
from robust_pose_ros.robust.scale import norm_scale
from robust_pose_ros.solvers.two_view.degeneracy import best_plane, best_rotation, motions_of_plane
from robust_pose_ros.solvers.two_view.epipolar import RayPairs
from robust_pose_ros.solvers.two_view.errors import essential_of
from robust_pose_ros.solvers.two_view.refine import jacobian_of, leverages, refined

SceneKind = Literal["general", "planar", "rotation"]

_TRANSFER_SIGMAS = 4.0
_LEAST_NOISE_PX = 0.02
_PRUNINGS, _LONE_LEVERAGE, _LONE_OVER_MEAN = 4, 0.1, 5.0
_LOOSEST_RAD = 0.15
_SAME_MOTION_RAD = 0.05


class Vetted(NamedTuple):
    T_b_a: Floats
    inliers: Mask
    scene: SceneKind
    T_b_a_twin: Floats | None = None


class Vetting:
    def __init__(self, pairs: RayPairs, pixels_b: Floats, threshold_px: float, loss: Loss) -> None:
        self._pairs, self._threshold_px, self._loss = pairs, threshold_px, loss
        # A random pixel's chance of lying within a pixel of a line through the picture.
        width, height = np.ptp(pixels_b.T.copy(), axis=1) + 1e-9
        self._chance_a_px = 2 * np.sqrt(2) * np.hypot(width, height) / (width * height)

    def of(self, T_b_a: Floats) -> Vetted | None:
        pairs = self._pairs
        T_b_a = refined(pairs, T_b_a, self._threshold_px, self._loss)
        errors_px = np.abs(pairs.errors_px(essential_of(T_b_a)))
        near = errors_px <= self._threshold_px
        if self._is_chance(errors_px[near]):
            return None
        held = pairs[near]
        noise_px = norm_scale(errors_px[near], 1, _LEAST_NOISE_PX) * (1 + 10 / (len(held) - 5))
        transfer_px = _TRANSFER_SIGMAS * noise_px
        rotation = best_rotation(held, transfer_px)
        if rotation and self._explains(rotation):
            inliers = pairs.transfer_errors_px(rotation.model) <= transfer_px
            return Vetted(se3.rigid(rotation.model), inliers, "rotation")

        # Most of the pairs on one plane may have drawn the consensus to that plane's other motion.
        plane, starts = best_plane(held, transfer_px), [T_b_a]
        if plane and np.count_nonzero(plane.inliers) > len(held) / 2:
            starts += [held.motion_of(essential_of(T)) for T in motions_of_plane(plane.model)[::2]]
        starts = [T_b_a, *(T for T in starts[1:] if _distinct(T, T_b_a))]
        motions = [self._polished(T, transfer_px) for T in starts]
        if len(motions) > 1:
            motions.sort(key=lambda each: self._cost(each[0], each[1], transfer_px))
        T_b_a, inliers = motions[0]
        twins = [T for T, others in motions[1:] if self._rivals(T_b_a, inliers, T, others)]
        planar = bool(plane and self._explains(plane))
        if (twins and not planar) or self._is_loose(T_b_a, inliers, noise_px):
            return None
        return Vetted(T_b_a, inliers, "planar" if planar else "general", next(iter(twins), None))

    def is_outdone(self, vetted: Vetted, rival: Consensus[Floats]) -> bool:
        """Whether the rival holds more pairs than strays would explain."""
        count = int(vetted.inliers.sum())
        return bool(rival.inliers.sum() - count > self._strays(count))

    def _polished(self, T_b_a: Floats, transfer_px: float) -> tuple[Floats, Mask]:
        """The refined motion and its inliers, without pairs that are clearly behind a camera."""
        pairs = self._pairs

        def possible(T: Floats) -> Mask:
            return pairs.in_front(T) | (pairs.transfer_errors_px(T[:3, :3]) <= transfer_px)

        kept = pairs[possible(T_b_a)]
        for _ in range(_PRUNINGS):
            T_b_a = refined(kept, T_b_a, self._threshold_px, self._loss)
            lone = self._lone(kept, T_b_a)
            if not lone.any():
                break
            kept = kept[~lone]
        near = np.abs(pairs.errors_px(essential_of(T_b_a))) <= self._threshold_px
        return T_b_a, near & possible(T_b_a)

    def _lone(self, pairs: RayPairs, T_b_a: Floats) -> Mask:
        """The pairs of high leverage, as a mismatch far along its epipolar line is."""
        near = np.abs(pairs.errors_px(essential_of(T_b_a))) <= self._threshold_px
        most = max(_LONE_LEVERAGE, _LONE_OVER_MEAN * 5 / (np.count_nonzero(near) or 1))
        return leverages(jacobian_of(pairs, T_b_a), near.astype(float)) > most

    def _cost(self, T_b_a: Floats, inliers: Mask, cut_px: float) -> float:
        errors_px = np.where(inliers, self._pairs.errors_px(essential_of(T_b_a)), cut_px)
        return float(np.minimum(errors_px**2, cut_px**2).sum())

    def _strays(self, inliers: int) -> float:
        """How many wrong matches, or ones in the noise's tail, a motion may well take in."""
        expected = (len(self._pairs) - inliers) * self._chance_a_px * self._threshold_px
        return 2 + 2 * expected + 2 * np.sqrt(expected) + 0.03 * inliers

    def _explains(self, simpler: Consensus[Floats]) -> bool:
        """Whether a simpler model holds all of the motion's inliers but the strays."""
        return bool(np.count_nonzero(~simpler.inliers) <= self._strays(len(simpler.inliers)))

    def _rivals(self, T_b_a: Floats, inliers: Mask, T_other: Floats, others: Mask) -> bool:
        lead = inliers.sum() - others.sum()
        return _distinct(T_b_a, T_other) and bool(lead <= self._strays(int(inliers.sum())))

    def _is_chance(self, errors_px: Floats) -> bool:
        ordered, count = np.sort(errors_px), len(self._pairs)
        return all(
            kept < 8 or could_be_chance(count, kept, 5, self._chance_a_px * ordered[kept - 1])
            for kept in (len(ordered), len(ordered) * 4 // 5)
        )

    def _is_loose(self, T_b_a: Floats, inliers: Mask, noise_px: float) -> bool:
        pairs = self._pairs[inliers]
        errors_px = pairs.errors_px(essential_of(T_b_a))
        if self._is_chance(np.abs(errors_px)):
            return True
        jacobian = jacobian_of(pairs, T_b_a)
        return bool(noise_px**2 > _LOOSEST_RAD**2 * np.linalg.eigvalsh(jacobian.T @ jacobian)[0])


def _distinct(T_b_a: Floats, T_other: Floats) -> bool:
    return bool(np.abs(se3.pose_error(T_b_a, T_other)).max() > _SAME_MOTION_RAD)
