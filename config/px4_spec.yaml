# A PX4 drone flies an inspection from its pad. A run lasts from arming to disarming.
# This one spec reads the drone's ULog files, bags, and the live topics of uXRCE-DDS.
#
# The topics are those of PX4 1.14 and 1.15. Later releases add a version to the name, and any of these names works for a ULog:
#   1.16: vehicle_status_v1
#   1.17: vehicle_status_v1, vehicle_local_position_v1
#   1.18: vehicle_status_v4, vehicle_local_position_v1
name: inspection
property: safety
horizon: 120.0   # at least your longest flight
confidence: 0.999
time: {field: timestamp, scale: 1e-6}   # PX4 messages have no header
# North, east and down from where the estimator started, so up is negative z. Power the drone up on its pad.
# While a `valid` flag is false, the estimate is not to be trusted, and a flight is stale.
state:
  x: {topic: /fmu/out/vehicle_local_position, field: x, valid: xy_valid, unit: m}
  y: {topic: /fmu/out/vehicle_local_position, field: y, valid: xy_valid, unit: m}
  z: {topic: /fmu/out/vehicle_local_position, field: z, valid: z_valid, unit: m}
  vx: {topic: /fmu/out/vehicle_local_position, field: vx, valid: v_xy_valid, unit: m/s}
  vy: {topic: /fmu/out/vehicle_local_position, field: vy, valid: v_xy_valid, unit: m/s}
  vz: {topic: /fmu/out/vehicle_local_position, field: vz, valid: v_z_valid, unit: m/s}
domain: {x: [-20, 20], y: [-20, 20], z: [-16, 3], vx: [-6, 6], vy: [-6, 6], vz: [-4, 4]}
initial: {box: {x: [-1, 1], y: [-1, 1], z: [-1.5, 1.5]}}   # on the pad, where the height's estimate drifts
unsafe:
  union:
    - {name: mast, ball: {center: {x: 10, y: 0}, radius: 2}}   # z is free, so this is a cylinder
    - {name: fence, outside: {box: {x: [-18, 18], y: [-18, 18], z: [-15, 2.5]}}}
episodes: {start: {topic: /fmu/out/vehicle_status, field: arming_state, equals: 2}}   # ARMING_STATE_ARMED
# message_paths: [px4_msgs/msg]   # for bags without definitions: the version that the drone ran
