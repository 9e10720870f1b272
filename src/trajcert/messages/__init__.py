"""From one message to numbers: fields, reductions and tf. Messages of rclpy and of bags are read alike."""
