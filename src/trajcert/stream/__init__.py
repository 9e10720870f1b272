"""From messages to states, runs and live verdicts. It knows neither ROS nor files."""
