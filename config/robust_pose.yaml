# Every parameter at its default, for the nodes and for `robust-pose replay --config`.
# Under /**, a renamed or namespaced node keeps its values.
# ROS wants one type in a list: write [0.1, 0.0, 0.0], not [0.1, 0, 0].
/**:
  ros__parameters:
    # A localizer's map: a map file, a cloud or site scan, or a layout.
    # map: ""
    # More of them, such as a layout beside a map file.
    # extra_maps: []
    # The frame of the map and of every output.
    map_frame: map
    # The body's frame: forward, left, up.
    base_frame: base_link
    # Diagnostics report an input that has been silent this long. (0.05 to 3600 s)
    input_timeout_s: 1.0

    camera:
      # The M-estimator that refines each pose. (l2, l1, l1_l2, lp, fair, huber, modified_huber,
      # cauchy, geman_mcclure, welsch, tukey, andrews, tri_weight)
      loss: tukey
      # How wrong matches are told from right ones. lmeds needs more than half to be right. (ransac,
      # lmeds)
      consensus: ransac
      # The reprojection error up to which a match agrees with a pose. (0.5 to 30 px)
      threshold_px: 4.0
      # How many landmarks are looked for in a frame, at most. (60 to 5000)
      patches: 240
      # How many SIFT features a search of the whole map uses. (200 to 20000)
      search_features: 2000
      # A fix from landmarks needs this many. (6 to 1000)
      min_inliers: 15
      # Every direction of a fix from landmarks must rest on this many of them. (1 to 100)
      min_support: 1.1
      # A fix whose position is less sure than this, as 1σ, is refused. (0.001 to 100 m)
      max_sigma_m: 0.25
      # A fix that one match could move further than this is refused. (0.001 to 100 m)
      max_influence_m: 0.25
      # Also measure the motion with no map, which carries the pose where the map ends.
      odometry: true

    image:
      # x, y, z, roll, pitch, yaw of the sensor (a camera's optical frame) in the body. Unset, it
      # comes from TF. (m, °)
      # mount: []
      # How far its clock is ahead. This is taken from its stamps. (-10 to 10 s)
      clock_offset_s: 0.0
      # best_effort hears any publisher; latched is reliable and transient local. (best_effort,
      # reliable, latched)
      qos: best_effort
      # Likewise for its camera_info. (best_effort, reliable, latched)
      camera_info_qos: best_effort
      # Whether the images are undistorted. auto looks for `rect` in the topic's name. (auto, raw,
      # rectified)
      geometry: auto

    cloud:
      # The distance that ICP minimizes. (point_to_plane, point_to_point)
      metric: point_to_plane
      # The M-estimator of ICP's last steps. (l2, l1, l1_l2, lp, fair, huber, modified_huber,
      # cauchy, geman_mcclure, welsch, tukey, andrews, tri_weight)
      loss: tukey
      # The voxel that thins a scan; 0 takes a fiftieth of its median range. (0 to 5 m)
      voxel_m: 0.0
      # The most thinned points that ICP uses. (200 to 200000)
      max_points: 2000
      # Returns nearer than this, such as the vehicle's own, are dropped. (0 to 20 m)
      min_range_m: 0.2
      # Use each point's time to undo the motion.
      deskew: true
      # The least share of a scan that must lie on the map. (0 to 1)
      min_fitting_share: 0.35
      # The greatest share of rays that may pass through the map's surfaces. (0 to 1)
      max_piercing_share: 0.04
      # The fewest matches on which any direction of a fix may rest. (1 to 1000)
      min_support: 4.0
      # Also measure the motion with no map, which carries the pose where the map ends.
      odometry: true

    points:
      # x, y, z, roll, pitch, yaw of the sensor (a camera's optical frame) in the body. Unset, it
      # comes from TF. (m, °)
      # mount: []
      # How far its clock is ahead. This is taken from its stamps. (-10 to 10 s)
      clock_offset_s: 0.0
      # best_effort hears any publisher; latched is reliable and transient local. (best_effort,
      # reliable, latched)
      qos: best_effort

    depth:
      # x, y, z, roll, pitch, yaw of the sensor (a camera's optical frame) in the body. Unset, it
      # comes from TF. (m, °)
      # mount: []
      # How far its clock is ahead. This is taken from its stamps. (-10 to 10 s)
      clock_offset_s: 0.0
      # best_effort hears any publisher; latched is reliable and transient local. (best_effort,
      # reliable, latched)
      qos: best_effort
      # Likewise for its camera_info. (best_effort, reliable, latched)
      camera_info_qos: best_effort
      # Whether the images are undistorted. auto looks for `rect` in the topic's name. (auto, raw,
      # rectified)
      geometry: auto

    right:
      # x, y, z, roll, pitch, yaw of the sensor (a camera's optical frame) in the body. Unset, it
      # comes from TF. (m, °)
      # mount: []
      # How far its clock is ahead. This is taken from its stamps. (-10 to 10 s)
      clock_offset_s: 0.0
      # best_effort hears any publisher; latched is reliable and transient local. (best_effort,
      # reliable, latched)
      qos: best_effort
      # Likewise for its camera_info. (best_effort, reliable, latched)
      camera_info_qos: best_effort
      # Whether the images are undistorted. auto looks for `rect` in the topic's name. (auto, raw,
      # rectified)
      geometry: auto

    role:
      # Its sensor is not the first of its kind, so takes no mount or clock meant for that.
      is_extra: false
      # Which picture of a stereo pair it localizes. (left, right)
      eye: left
      # It rests while fixes come on this topic.
      # standby_for: ""

    fuser:
      # Noise in flight, vibration included. The fuser finds the true level from 1/4 to 64 times
      # this. (1e-05 to 10 m/s²/√Hz)
      accelerometer_noise: 0.01
      # Likewise for the gyroscope. (1e-07 to 1 rad/s/√Hz)
      gyroscope_noise: 0.0005
      # Multiplies the accelerometer's readings: 9.80665 for an IMU that reports in g. (0.001 to
      # 1000)
      acceleration_scale: 1.0
      # Multiplies the gyroscope's readings: 0.0174533 for one that reports degrees a second.
      # (0.0001 to 1000)
      gyroscope_scale: 1.0
      # Multiplies its x, y and z, each by 1 or -1.
      accelerometer_signs: [1.0, 1.0, 1.0]
      # Likewise for the gyroscope.
      gyroscope_signs: [1.0, 1.0, 1.0]
      # Across a longer gap in the IMU, the fuser assumes constant velocity. (0.01 to 1 s)
      imu_timeout_s: 0.25
      # How late a fix may arrive and still be applied at its own time. (0.1 to 10 s)
      max_delay_s: 2.0
      # The share of honest fixes that pass the Mahalanobis gate. (0.9 to 0.999999999)
      gate_probability: 0.999
      # How many fixes must agree before the first pose, and after being lost. (1 to 100)
      fixes_to_start: 3
      # How long rejected fixes must agree with each other before the fuser resets to them. (0 to 60
      # s)
      reset_after_s: 1.0
      # No pose is given while any axis of position is less certain than this. (0.001 to 30 m)
      max_position_sigma_m: 0.5
      # Off the map, that limit grows by this share of the way flown on odometry. (0 to 1)
      max_drift_share: 0.03
      # Likewise for rotation. (0.01 to 90 °)
      max_rotation_sigma_deg: 15.0
      # Where the vote between sources is tied, one whose name holds any of these words wins. An
      # outside source that another word names need not first agree with a localizer.
      preferred_sources: ["camera", "cloud"]

    imu:
      # x, y, z, roll, pitch, yaw of the sensor (a camera's optical frame) in the body. Unset, it
      # comes from TF. (m, °)
      # mount: []
      # How far its clock is ahead. This is taken from its stamps. (-10 to 10 s)
      clock_offset_s: 0.0
      # best_effort hears any publisher; latched is reliable and transient local. (best_effort,
      # reliable, latched)
      qos: best_effort

    fixes:
      # PoseWithCovarianceStamped topics that give the body in the map.
      topics: ["camera_localizer/fix", "cloud_localizer/fix"]
      # More of them. The launch files set this.
      # extra_topics: []
      # Likewise, of localizers that mostly rest.
      # standby_topics: []
      # PoseStamped topics, such as motion capture. They are taken to be good to 5 cm and 2°.
      # pose_topics: []
      # Odometry topics, such as OpenVINS's. One in a frame of its own is used as motion.
      # odometry_topics: []
      # best_effort hears any publisher; latched is reliable and transient local. (best_effort,
      # reliable, latched)
      qos: best_effort
      # Those to receive reliably, whatever `qos` is.
      # reliable_topics: []
      # How far the clock of every source but the localizers is ahead. (-10 to 10 s)
      clock_offset_s: 0.0

    output:
      # Which transforms to publish. auto gives map to body, or map to the top of the body's tree
      # once something else publishes a parent for the body. chain is like auto, but puts its own
      # odom between map and body while it has an odometry. (chain, auto, map_to_base, map_to_odom,
      # none)
      tf: chain
      # The frame between the map and the body.
      odom_frame: odom
      # How often TF and the prior go out, at most. (1 to 1000 Hz)
      tf_rate_hz: 50.0
      # How many poses the path keeps. (2 to 10000)
      path_poses: 500

    autopilot:
      # px4 sends VehicleOdometry, mavros sends Odometry, and mavros_pose sends a pose alone. (px4,
      # mavros, mavros_pose)
      mode: mavros
      # How often to send. PX4 needs over 5 Hz. (4 to 50 Hz)
      rate_hz: 40.0
      # That of the autopilot's topics, if not mavros, or fmu for px4.
      # namespace: ""
      # As MAVROS's own parameter of this name is set.
      odom_frame_id: odom
      # Likewise.
      base_link_frame_id: base_link
      # The map's y axis points to true north, so PX4 is told NED and not FRD.
      map_is_enu: false
      # The point of the map that the autopilot calls zero. Unset, it is the map's own origin, or
      # the first position to the nearest metre if that is over 10 km away. (m)
      # origin: []
      # A step this far from where the velocity leads is a jump, not motion. (0.01 to 10 m)
      jump_m: 0.25
      # How fast the step on rejoining the map is let through, where it is not announced. (0.001 to
      # 2 m/s)
      blend_m_s: 0.1
      # Likewise for rotation. (0.5 to 90 °)
      jump_deg: 5.0

    record:
      # Each localizer and the fuser write a journal of their inputs here, for `replay`.
      # folder: ""
      # A node's journal ends at this size. (0.01 to 10000000 MB)
      max_mb: 2000.0
