<?xml version="1.0"?>
<!-- Shows the map, the pose and its covariance, the path, and inliers and outliers. -->
<launch>
  <group>
    <arg name="namespace" default="/" description="As vehicle, but MAVROS has one of this name too."/>
    <arg name="vehicle" default="$(var namespace)" description="The namespace of the vehicle to show."/>
    <arg name="config" default="$(find-pkg-share robust_pose_ros)/config/robust_pose.rviz"
         description="The RViz config."/>
    <arg name="use_sim_time" default="false" description="Take the time from /clock."/>

    <node pkg="rviz2" exec="rviz2" name="rviz2" namespace="$(var vehicle)" args="-d $(var config)"
          output="screen">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
    </node>
  </group>
</launch>
