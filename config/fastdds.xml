<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS's default shared memory holds 512 KiB, so best-effort clouds and images are lost.
     Point FASTRTPS_DEFAULT_PROFILES_FILE here, for the sensors' drivers above all. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>this_host</transport_id>
      <type>SHM</type>
      <segment_size>16777216</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>other_hosts</transport_id>
      <type>UDPv4</type>
      <!-- Linux caps these at net.core.wmem_max and net.core.rmem_max: raise those too. -->
      <sendBufferSize>4194304</sendBufferSize>
      <receiveBufferSize>4194304</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="robust_pose_ros" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>this_host</transport_id>
        <transport_id>other_hosts</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
