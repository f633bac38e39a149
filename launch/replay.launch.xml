<?xml version="1.0"?>
<!-- Plays a bag into the nodes. `robust-pose replay` does the same with no ROS, and faster. -->
<launch>
  <group>
    <arg name="bag" description="The bag to play."/>
    <arg name="rate" default="1.0" description="How fast to play it."/>
    <arg name="delay" default="10.0" description="Seconds for the nodes to start; 60 the first time."/>

    <include file="$(find-pkg-share robust_pose_ros)/launch/quadrotor.launch.xml">
      <arg name="use_sim_time" value="true"/>
      <arg name="autopilot" value="false"/>
    </include>
    <executable cmd="ros2 bag play $(var bag) --clock 100 --rate $(var rate) --delay $(var delay)"
                output="screen"/>
  </group>
</launch>
