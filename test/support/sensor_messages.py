"""Messages as drivers write them, built here so as not to depend on the code under test."""

import numpy as np

from robust_pose_ros.io.recordings.composing import header, message, pose_stamped

STAMP_NS = 1_700_000_000_250_000_000
_DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}


def raw_image(pixels, encoding, padding=0, big_endian=False, stamp_ns=STAMP_NS, frame="camera"):
    stored = pixels.astype(pixels.dtype.newbyteorder(">" if big_endian else "<"), order="C")
    rows = np.pad(
        stored.reshape(len(stored), -1).view(np.uint8), [(0, 0), (0, padding)], constant_values=77
    )
    return message(
        "sensor_msgs/Image",
        header(stamp_ns, frame),
        *pixels.shape[:2],
        encoding,
        is_bigendian=int(big_endian),
        step=rows.shape[1],
        data=rows.ravel(),
    )


def point_cloud(rows, row_padding=0, stamp_ns=STAMP_NS, frame="lidar"):
    """`rows` is a structured array, of one dimension or two."""
    grid = np.atleast_2d(rows)
    fields = [
        message("sensor_msgs/PointField", name, offset, _DATATYPES[dtype.str[1:]], 1)
        for name, (dtype, offset) in grid.dtype.fields.items()
    ]
    data = np.frombuffer(grid.tobytes(), np.uint8).reshape(len(grid), -1)
    data = np.pad(data, [(0, 0), (0, row_padding)], constant_values=77)
    return message(
        "sensor_msgs/PointCloud2",
        header(stamp_ns, frame),
        *grid.shape,
        fields,
        is_bigendian=grid.dtype[0].byteorder == ">",
        point_step=grid.dtype.itemsize,
        row_step=data.shape[1],
        data=data.ravel(),
        is_dense=False,
    )


def point_rows(points, dtype, **others):
    rows = np.zeros(len(points), dtype)
    for name, column in (dict(zip("xyz", np.transpose(points), strict=True)) | others).items():
        rows[name] = column
    return rows


def pose_with_covariance(T, covariance, stamp_ns=STAMP_NS, frame="map"):
    plain = pose_stamped(stamp_ns, frame, T)
    pose = message(
        "geometry_msgs/PoseWithCovariance", plain.pose, np.ravel(covariance).astype(float)
    )
    return message("geometry_msgs/PoseWithCovarianceStamped", plain.header, pose)


def odometry(T, stamp_ns=STAMP_NS, frame="map", child="base_link", velocity=(0.0, 0.0, 0.0)):
    posed = pose_with_covariance(T, np.eye(6) * 1e-4, stamp_ns, frame)
    parts = (message("geometry_msgs/Vector3", *each) for each in (velocity, (0.0, 0.0, 0.0)))
    twist = message("geometry_msgs/Twist", *parts)
    moving = message(
        "geometry_msgs/TwistWithCovariance", twist, np.diag([1.0, 2, 3, 1, 1, 1]).ravel()
    )
    return message("nav_msgs/Odometry", posed.header, child, posed.pose, moving)
