# Parameters of the demo's nodes for `trajcert demo --robot spiral`, and for demo.launch.py with robot:=spiral. Both fill in the file paths.
/**/simulator:
  ros__parameters:
    seed: 1
/**/recorder:
  ros__parameters:
    use_sim_time: true
/**/synthesizer:
  ros__parameters:
    episodes: 1000
/**/monitor:
  ros__parameters:
    use_sim_time: true
/**/demo:
  ros__parameters:
    episodes: 1000
    good_runs: 3
