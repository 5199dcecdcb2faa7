# Moorfeld 2002, section 4.1.3. The thesis gives the positions, band, amplifiers and room.
# Distances, levels and the simulated room are plausible choices; the addresses are examples.
title: Room IV up to 10 GHz
notes: One line in the large computer laboratory, with the wideband amplifier.
distance: 7 m

band:
  start: 2 GHz
  stop: 10 GHz
  step: 4 MHz

sweep:
  power: -5 dBm
  if_bandwidth: 1 kHz

grid:
  x: {start: 0 cm, stop: 74 cm, step: 1 cm}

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
  attenuators: [50 dB]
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
  hpa: {gain: 38 dB, corner: 11 GHz}
  noise: -70 dBm
