"""The fuser's accuracy and cost on real IMUs, beside a plain EKF."""

import time

import numpy as np
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from benchmarks.harness import data_folder, print_table
from benchmarks.plain_ekf import PlainEkf
from robust_pose_ros.core.records import Fix
from robust_pose_ros.fusion import Fuser
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.poses import decode_fix
from robust_pose_ros.io.messages.rig import Rig

CASES = ("imu_euroc_v1_02", "imu_euroc_mh_05", "imu_tumvi_room1")


def read_inputs(bag):
    rig, inputs = Rig(), []
    with AnyReader([bag]) as reader:
        for connection, _, raw in reader.messages():
            message = reader.deserialize(raw, connection.msgtype)
            if connection.topic == "/tf_static":
                rig.tf.add_message(message, static=True)
            elif connection.msgtype.endswith("Imu"):
                inputs.append(rig.imu(connection.topic, message))
            else:
                inputs.append(decode_fix(message))
    return inputs


def scores(estimates, truth):
    """RMSE and worst error in cm, and mean NEES, at each true pose that has an estimate."""
    times_s = np.array([each.stamp_ns for each in estimates]) * 1e-9
    nearest = np.searchsorted(times_s, truth[:, 0] - 0.003).clip(max=len(times_s) - 1)
    paired = np.abs(times_s[nearest] - truth[:, 0]) < 0.003
    distances_cm, nees = [], []
    for index, row in zip(nearest[paired], truth[paired], strict=True):
        estimate = estimates[index].at(round(row[0] * 1e9))
        T_true = se3.rigid(Rotation.from_quat(row[4:]).as_matrix(), row[1:4])
        error = se3.pose_error(T_true, estimate.T_map_body)
        distances_cm.append(100 * np.linalg.norm(error[:3]))
        nees.append(error @ np.linalg.solve(estimate.covariance, error))
    return np.sqrt(np.mean(np.square(distances_cm))), max(distances_cm), np.mean(nees)


def timed(inputs, add_imu, add_fix):
    """The estimates, and the CPU's share of real time."""
    start = time.process_time()
    outputs = [add_fix(each) if isinstance(each, Fix) else add_imu(each) for each in inputs]
    share = (time.process_time() - start) / ((inputs[-1].stamp_ns - inputs[0].stamp_ns) * 1e-9)
    return [each for each in outputs if each], share


def row(case):
    inputs = read_inputs(data_folder() / case / "flight")
    truth = np.loadtxt(data_folder() / case / "truth.tum")
    fuser, peer = Fuser(keep_for_smoothing=True), PlainEkf()
    fuser.warm_up()
    ours, share = timed(
        inputs,
        lambda sample: fuser.add_imu(sample).estimate,
        lambda fix: fuser.add_fix("", fix).estimate,
    )
    theirs, their_share = timed(inputs, peer.add_imu, peer.add_fix)
    rmse, worst, nees = scores(ours, truth)
    smooth_rmse, _, smooth_nees = scores(list(fuser.smoothed()), truth)
    return (
        f"`{case}`",
        f"{rmse:.2f} cm",
        f"{scores([e for e in theirs if e.stamp_ns >= ours[0].stamp_ns], truth)[0]:.2f} cm",
        f"{worst:.0f} cm",
        f"{nees:.1f}",
        f"{smooth_rmse:.2f} cm ({smooth_rmse / rmse:.2f}×)",
        f"{smooth_nees:.1f}",
        f"{100 * share:.1f} % ({share / their_share:.1f}× the peer's)",
    )


if __name__ == "__main__":
    print_table(
        "The fuser: real IMUs, simulated poses",
        ["case", "RMSE", "plain EKF", "worst", "NEES", "smoothed", "its NEES", "of one core"],
        map(row, CASES),
    )
