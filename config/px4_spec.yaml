# A PX4 drone flies an inspection from its pad. Its frame is north, east, down, so up is negative z.
# From PX4 1.16 on, a topic's name may end in a version, such as _v1: see `trajcert inspect`.
name: inspection
property: safety
horizon: 120.0
confidence: 0.999
time: {field: timestamp, scale: 1e-6}   # PX4 messages have no header
state:
  x: {topic: /fmu/out/vehicle_local_position, field: x}
  y: {topic: /fmu/out/vehicle_local_position, field: y}
  z: {topic: /fmu/out/vehicle_local_position, field: z}
  vx: {topic: /fmu/out/vehicle_local_position, field: vx}
  vy: {topic: /fmu/out/vehicle_local_position, field: vy}
  vz: {topic: /fmu/out/vehicle_local_position, field: vz}
domain: {x: [-20, 20], y: [-20, 20], z: [-16, 1], vx: [-6, 6], vy: [-6, 6], vz: [-4, 4]}
initial: {box: {x: [-1, 1], y: [-1, 1], z: [-1.5, -0.5]}}   # just after take-off, so that waiting on the pad is no run
unsafe:
  union:
    - ball: {center: {x: 10, y: 0}, radius: 2}                  # a mast: z is free, so this is a cylinder
    - outside: {box: {x: [-18, 18], y: [-18, 18], z: [-15, 1]}}   # the fence
episodes: {start: initial_set}
# message_paths: [px4_msgs/msg]   # for bags without definitions: the version that the drone ran
