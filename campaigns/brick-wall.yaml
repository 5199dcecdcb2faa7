# Moorfeld 2002, section 4.1.4. The thesis gives the positions, band, amplifiers and wall.
# Distances, levels and the simulated room are plausible choices; the addresses are examples.
title: Brick wall
notes: Every path crosses a solid brick wall.
distance: 4 m

band:
  start: 2 GHz
  stop: 10 GHz
  step: 4 MHz

sweep:
  power: -5 dBm
  if_bandwidth: 1 kHz

grid:
  x: {start: 0 cm, stop: 18 cm, step: 1 cm}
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
  attenuators: [50 dB]
  cable:
    removed: true             # false if it stays in the path with the antennas
    length: 5 m
    velocity_factor: 0.69
    loss: 0.25 dB/m
    loss_at: 1 GHz

simulation:
  room:
    decay: 15 ns
    brick_wall: {thickness: 24 cm}
  hpa: {gain: 38 dB, corner: 11 GHz}
  noise: -70 dBm
