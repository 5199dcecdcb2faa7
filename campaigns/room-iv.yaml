# Moorfeld 2002, section 4.1.3. The thesis gives the positions, band, amplifiers and reference path.
# Distances, levels and the simulated room are plausible choices; the addresses are examples.
title: Room IV
notes: Large computer laboratory, partly blocked by a metal sheet.
distance: 7 m

band:
  start: 2 GHz
  stop: 8 GHz
  step: 4 MHz

sweep:
  power: -18 dBm
  if_bandwidth: 1 kHz

grid:
  x: {start: 0 cm, stop: 74 cm, step: 1 cm}
  y: {start: 0 cm, stop: 15 cm, step: 1 cm}

regions:
  los:
    x: [0 cm, 39 cm]
  blocked:
    x: [40 cm, 74 cm]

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
  attenuators: [60 dB]
  cable:
    removed: true             # false if it stays in the path with the antennas
    length: 5 m
    velocity_factor: 0.69
    loss: 0.25 dB/m
    loss_at: 1 GHz

simulation:
  room:
    size: [9 m, 12 m, 3.2 m]
    decay: 15 ns
    sheet: {from_x: 39.5 cm}
  hpa: {gain: 30 dB, corner: 8.5 GHz}
  lna: {gain: 30 dB, corner: 8.5 GHz}
  noise: -66 dBm
