#!/bin/bash
# Installs ROS 2 Jazzy from wheels into the virtual environment given, for the tests.
# Needs Linux on x86-64, Python 3.10 to 3.13, g++ and make.
set -euo pipefail
venv=$(realpath "$1")
messages=$(dirname "$(realpath "$0")")/ros_messages
export PATH=$venv/bin:$PATH AMENT_PREFIX_PATH=$venv

pip install --quiet 'ros-jazzy-rclpy[fastrtps]' ros-jazzy-std-srvs \
  ros-jazzy-{diagnostic,geometry,nav,sensor,visualization}-msgs \
  ros-jazzy-rosidl-{core,default}-generators ros-jazzy-python-cmake-module \
  ros-jazzy-ament-{cmake,package} ros-jazzy-ament-cmake-{gmock,gtest,include-directories,pytest,ros} \
  catkin-pkg 'cmake<4' 'setuptools<80'

# The wheels' CMake files still point at the headers of the machine that built them.
numpy_headers=$(python -c 'import numpy; print(numpy.get_include())')
python_headers=$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')
sed -i -E -e "s#/opt/python/[^;\"]*/numpy/_core/include#$numpy_headers#g" \
  -e "s#/opt/python/[^;\"]*/include/python3[.0-9]*#$python_headers#g" \
  "$venv"/share/*/cmake/*generator_pyExport.cmake

# There are no wheels of these packages, so the messages that the nodes use are generated.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
for folder in "$messages"/*/; do
  package=$(basename "$folder")
  mkdir -p "$work/$package/msg"
  cp "$folder"/*.msg "$work/$package/msg"
  cat >"$work/$package/CMakeLists.txt" <<END
cmake_minimum_required(VERSION 3.20)
project($package)
foreach(needed ament_cmake rosidl_default_generators geometry_msgs std_msgs)
  find_package(\${needed} REQUIRED)
endforeach()
file(GLOB messages RELATIVE \${PROJECT_SOURCE_DIR} msg/*.msg)
rosidl_generate_interfaces($package \${messages} DEPENDENCIES geometry_msgs std_msgs)
ament_package()
END
  cat >"$work/$package/package.xml" <<END
<package format="3">
  <name>$package</name>
  <version>0.0.1</version>
  <description>The part of $package that robust_pose_ros uses</description>
  <maintainer email="maintainers@example.org">robust_pose_ros maintainers</maintainer>
  <license>BSD-3-Clause</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
END
  cmake -S "$work/$package" -B "$work/$package/build" -Wno-dev -DBUILD_TESTING=OFF \
    -DCMAKE_BUILD_TYPE=None -DCMAKE_PREFIX_PATH="$venv" -DCMAKE_INSTALL_PREFIX="$venv" \
    -DPython3_EXECUTABLE="$venv/bin/python" >/dev/null
  cmake --build "$work/$package/build" --parallel 2 --target install >/dev/null
done
