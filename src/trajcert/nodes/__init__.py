"""The ROS 2 nodes: thin shells over the other layers. The only layer that uses rclpy."""
