# Parameters for certify.launch.py, monitor.launch.py and replay.launch.py. Copy it, and pass `params:=YOUR_COPY`.
/**/monitor:
  ros__parameters:
    stop_on: alert     # severe: an ordinary alert is only published; violation: so is every alert
    logbook: ""        # a folder for a line on each run, and the data of each failed one
    resume_after: 0.0  # seconds of good data that release a stop for a short loss of data; 0 is never
    # accept: never    # any, same_spec or never; the default is same_spec with a certificate file, and any without
    keep_stop: true    # false: a restart of the monitor releases the stop
    sync_wait: 0.05    # seconds to wait for a slower topic; it grows if messages come later
    marker_frame: ""   # empty: the frame of the states
    marker_axes: ""    # like "x,y"; empty: the two states that the sets are drawn in
