# Moorfeld 2002, section 4.1.5. The thesis gives the positions, band, amplifiers and chamber.
# Distances, levels and the simulated room are plausible choices; the addresses are examples.
title: Anechoic chamber
notes: One position with the direct path alone.
distance: 3 m

band:
  start: 2 GHz
  stop: 8 GHz
  step: 4 MHz

sweep:
  power: -5 dBm
  if_bandwidth: 1 kHz

instruments:
  analyser:
    driver: wiltron360
    resource: GPIB0::6::INSTR
  stage:
    driver: manual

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
    decay: "off"
  hpa: {gain: 30 dB, corner: 8.5 GHz}
  noise: -70 dBm
