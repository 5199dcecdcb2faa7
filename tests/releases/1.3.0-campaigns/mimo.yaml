# A virtual array at each end of the link, in both polarisations. The addresses are examples.
title: Both ends
distance: 4 m                 # between the centres of the two grids
expected_decay: 8 ns

band: {start: 3 GHz, stop: 7 GHz, step: 8 MHz}

sweep:
  power: 0 dBm
  # parameters: [S31, S41, S32, S42]    # fixed antennas on the ports of a multiport analyser

grid:
  x: {stop: 3 cm, step: 3 cm}
  y: {stop: 3 cm, step: 3 cm}
  other_x: {stop: 3 cm, step: 3 cm}     # the other antenna, on the same axes but from an origin of its own
  other_y: {stop: 3 cm, step: 3 cm}
  pol: [V, H]
  other_pol: [V, H]

instruments:
  analyser:
    driver: keysight-pna
    resource: TCPIP0::127.0.0.1::5025::SOCKET
  stage: {driver: grbl, port: /dev/ttyUSB0, origin: [5 cm, 5 cm], travel: [30 cm, 30 cm]}
  other_stage: {driver: grbl, port: /dev/ttyUSB1, origin: [5 cm, 5 cm], travel: [30 cm, 30 cm]}
  switch:                     # without it, the run asks you to turn the antennas
    driver: mini-circuits
    resource: TCPIP0::127.0.0.1::23::SOCKET
    pol: A                    # its first throw joins the V feed, and its second the H feed
    other_pol: B

calibration:
  attenuators: [30 dB]        # each of the four signal paths gets a reference sweep

simulation:                   # used by --simulate only
  seed: 1
  room:
    decay: 8 ns
    wall_reflection: -7 dB
    mirrors: {order: 2, heights: [1.2 m, 1.2 m], floor_reflection: -12 dB}
    diffuse_share: 20 %
    ideal_antennas: true
  noise: -100 dBm
