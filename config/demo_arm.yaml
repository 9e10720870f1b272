# Parameters of the demo's nodes for `trajcert demo --robot arm`, and for demo.launch.py with robot:=arm. Both fill in the file paths.
/**/simulator:
  ros__parameters:
    seed: 1
/**/recorder:
  ros__parameters:
    use_sim_time: true
/**/synthesizer:
  ros__parameters:
    episodes: 150
/**/monitor:
  ros__parameters:
    use_sim_time: true
/**/demo:
  ros__parameters:
    episodes: 150
    good_runs: 3
