# Parameters of the demo's nodes, for `trajcert demo` and demo.launch.py. Both fill in the file paths.
/**/simulator:
  ros__parameters:
    seed: 1
    duration: 15.0
/**/recorder:
  ros__parameters:
    use_sim_time: true
/**/synthesizer:
  ros__parameters:
    episodes: 120
/**/monitor:
  ros__parameters:
    use_sim_time: true
/**/demo:
  ros__parameters:
    episodes: 120
    good_runs: 3
