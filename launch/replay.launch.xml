<?xml version="1.0"?>
<!-- Plays a bag into the nodes. `robust-pose replay` does the same with no ROS, and faster. -->
<launch>
  <arg name="bag" description="The bag to play."/>
  <arg name="rate" default="1.0" description="How fast to play it."/>
  <arg name="delay" default="10.0" description="Seconds for the nodes to start; 60 the first time."/>
  <arg name="map" description="A map file, a PCD or PLY file, or a marker layout."/>
  <arg name="params" default="$(find-pkg-share robust_pose_ros)/config/robust_pose.yaml"
       description="The parameter file."/>
  <arg name="namespace" default="/" description="One for each vehicle."/>
  <arg name="camera" default="true" description="Start the camera localizer."/>
  <arg name="lidar" default="false" description="Start the cloud localizer, for lidar or depth."/>

  <arg name="image" default="image" description="Image or CompressedImage."/>
  <arg name="camera_info" default="camera_info" description="Its CameraInfo."/>
  <arg name="points" default="points" description="PointCloud2."/>
  <arg name="depth" default="depth/image" description="A depth image, in place of points. It also gives the camera's odometry its scale."/>
  <arg name="depth_info" default="depth/camera_info" description="Its CameraInfo."/>
  <arg name="right" default="right/image" description="A stereo pair's second picture, for odometry."/>
  <arg name="right_info" default="right/camera_info" description="Its CameraInfo."/>
  <arg name="imu" default="imu" description="Imu."/>
  <arg name="gyro" default="gyro" description="With accel, an IMU that publishes its halves apart."/>
  <arg name="accel" default="accel" description="Its other half."/>

  <!-- Without this profile, Fast DDS loses most large clouds. -->
  <arg name="dds_profile"
       default="$(env FASTRTPS_DEFAULT_PROFILES_FILE '$(find-pkg-share robust_pose_ros)/config/fastdds.xml')"
       description="Fast DDS profile. Start the sensors' drivers with the same one."/>
  <set_env name="FASTRTPS_DEFAULT_PROFILES_FILE" value="$(var dds_profile)"/>
  <set_env name="OPENBLAS_NUM_THREADS" value="1"/>

  <node pkg="robust_pose_ros" exec="camera_localizer" name="camera_localizer"
        namespace="$(var namespace)" output="screen" if="$(var camera)">
    <param from="$(var params)"/>
    <param name="map" value="$(var map)"/>
    <param name="use_sim_time" value="true"/>
    <remap from="image" to="$(var image)"/>
    <remap from="camera_info" to="$(var camera_info)"/>
    <remap from="depth/image" to="$(var depth)"/>
    <remap from="depth/camera_info" to="$(var depth_info)"/>
    <remap from="right/image" to="$(var right)"/>
    <remap from="right/camera_info" to="$(var right_info)"/>
  </node>

  <node pkg="robust_pose_ros" exec="cloud_localizer" name="cloud_localizer"
        namespace="$(var namespace)" output="screen" if="$(var lidar)">
    <param from="$(var params)"/>
    <param name="map" value="$(var map)"/>
    <param name="use_sim_time" value="true"/>
    <remap from="points" to="$(var points)"/>
    <remap from="depth/image" to="$(var depth)"/>
    <remap from="depth/camera_info" to="$(var depth_info)"/>
  </node>

  <node pkg="robust_pose_ros" exec="pose_fuser" name="pose_fuser"
        namespace="$(var namespace)" output="screen">
    <param from="$(var params)"/>
    <param name="use_sim_time" value="true"/>
    <remap from="imu" to="$(var imu)"/>
    <remap from="gyro" to="$(var gyro)"/>
    <remap from="accel" to="$(var accel)"/>
  </node>

  <executable cmd="ros2 bag play $(var bag) --clock 100 --rate $(var rate) --delay $(var delay)"
              output="screen"/>
</launch>
