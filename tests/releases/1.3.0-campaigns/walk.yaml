# A channel that changes: two fixed antennas, and a person who walks through the link. It needs no positioner.
title: A person crosses the link
distance: 4 m
expected_decay: 6 ns

band: {start: 3 GHz, stop: 5 GHz, step: 10 MHz}
sweep: {power: 0 dBm, if_bandwidth: 10 kHz}

# Ten sweeps a second follow a blockage well. They follow a path's phase only while its length changes
# by less than 0.3 m/s, so this person walks slowly.
repeat: {count: 200, interval: 0.1 s}

instruments:
  analyser: {driver: scpi, resource: "TCPIP0::127.0.0.1::5025::SOCKET"}

calibration:
  attenuators: [30 dB]

# Only for --simulate. The other antenna is at x = 0, y = 4 m.
simulation:
  seed: 1
  noise: -100 dBm
  room: {decay: 6 ns, gap: 2 ns, ideal_antennas: true}  # no echo lies so near the direct path as to fill its shadow
  movers:
    # In the direct path from 9 s to 11 s.
    - {at: [-2 m, 2 m], velocity: [0.2 m/s, 0 m/s], width: 40 cm, blockage: 18 dB, echo: -20 dB}
