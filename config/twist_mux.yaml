# twist_mux as the last step before the base, so that the monitor can stop the robot. See "Stopping the robot" in
# docs/nodes.md. The base must listen to the mux's output, cmd_vel_out, and no longer to cmd_vel.
/**/twist_mux:
  ros__parameters:
    use_stamped: false  # Twist, as Nav2 sends on Jazzy. Set it to true for TwistStamped, as on Kilted.
    topics:
      # All that Nav2 sends to the base. Not cmd_vel_nav, which is inside Nav2: a mux there would not stop the base.
      navigation: {topic: cmd_vel, timeout: 0.5, priority: 10}
      # Zero velocity while the monitor says stop. A lock alone sends nothing, and the base would coast.
      brake: {topic: monitor/brake, timeout: 0.25, priority: 150}
      # Above the brake and the lock, so that a stopped robot can be driven away.
      joystick: {topic: cmd_vel_joy, timeout: 0.5, priority: 200}
    locks:
      # Holds back every input of a lower priority. With a timeout, a monitor that dies locks too.
      trajcert: {topic: monitor/stop, timeout: 0.5, priority: 100}
