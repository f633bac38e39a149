<?xml version="1.0"?>
<!-- Localizes a vehicle in flight, by cameras, lidars or both. -->
<launch>
  <!-- Without this profile, Fast DDS loses most large clouds. -->
  <arg name="dds_profile"
       default="$(env FASTRTPS_DEFAULT_PROFILES_FILE '$(find-pkg-share robust_pose_ros)/config/fastdds.xml')"
       description="Fast DDS profile. Start the sensors' drivers with the same one."/>
  <set_env name="FASTRTPS_DEFAULT_PROFILES_FILE" value="$(var dds_profile)"/>

  <!-- The group keeps the other arguments from leaking into files that are included later. -->
  <group>
    <include file="$(find-pkg-share robust_pose_ros)/launch/_nodes.launch.py"/>
  </group>
</launch>
