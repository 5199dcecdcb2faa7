# A room as rough as real ones: strong mirror images over a weak diffuse tail, on the grid of room III.
# The addresses are examples.
title: Office
notes: Line of sight, with echoes from walls, floor and ceiling.
distance: 4 m

band:
  start: 2 GHz
  stop: 8 GHz
  step: 4 MHz

sweep:
  power: -5 dBm
  if_bandwidth: 1 kHz

grid:
  x: {start: 0 cm, stop: 81 cm, step: 1 cm}
  y: {start: 0 cm, stop: 15 cm, step: 1 cm}

instruments:
  analyser:
    driver: wiltron360
    resource: GPIB0::6::INSTR
  stage:
    driver: grbl
    port: /dev/ttyUSB0
    origin: [5 cm, 5 cm]
    travel: [100 cm, 30 cm]

calibration:
  reference: measure
  attenuators: [20 dB, 20 dB]
  cable:
    removed: true             # false if it stays in the path with the antennas
    length: 5 m
    velocity_factor: 0.69
    loss: 0.25 dB/m
    loss_at: 1 GHz

simulation:
  room:
    size: [7 m, 9 m, 3 m]
    decay: 12 ns
    wall_reflection: -7 dB
    mirrors: {order: 2, heights: [1 m, 1.4 m]}
    diffuse_share: 15 %
  hpa: {gain: 30 dB, corner: 8.5 GHz}
  noise: -70 dBm
