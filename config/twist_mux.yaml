# twist_mux with the monitor's stop as a lock. The joystick outranks the lock, so a stopped robot can be driven away.
twist_mux:
  ros__parameters:
    topics:
      navigation: {topic: cmd_vel_nav, timeout: 0.5, priority: 10}
      joystick: {topic: cmd_vel_joy, timeout: 0.5, priority: 200}
    locks:
      # With a timeout, a monitor that dies locks too.
      trajcert: {topic: monitor/stop, timeout: 0.5, priority: 100}
