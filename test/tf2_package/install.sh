#!/usr/bin/env bash
# Builds tf2_msgs into a venv that has the ROS wheels, unless it can be imported already. Needs a C++ compiler.
# Usage: install.sh VENV DISTRIBUTION, such as `install.sh .venv jazzy`.
set -euo pipefail
venv=$(cd "$1" && pwd)
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv"
python -c 'import test_msgs' 2>/dev/null || pip install --quiet "ros-$2-test-msgs"  # It has an action to test with.
works() { python -c 'import tf2_msgs.msg as m, rclpy.serialization as s; s.serialize_message(m.TFMessage())'; }
works 2>/dev/null && exit

# The wheels do not declare what they need for a build.
[[ $2 == jazzy ]] && own=python-cmake-module || own=ament-cmake-ros-core
pip install --quiet catkin-pkg cmake ninja setuptools "ros-$2-"{ament-package,$own} \
  "ros-$2-ament-cmake"{,-gmock,-gtest,-include-directories,-pytest,-ros} "ros-$2-rosidl-"{core,default}-generators
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
{
  cmake -S "$(dirname "$0")" -B "$build" -G Ninja -DBUILD_TESTING=OFF -DCMAKE_PREFIX_PATH="$venv" \
    -DCMAKE_INSTALL_PREFIX="$venv" -DPython3_EXECUTABLE="$venv/bin/python" &&
    cmake --build "$build" --target install
} >"$build/log" 2>&1 || { cat "$build/log" >&2; exit 1; }
works
