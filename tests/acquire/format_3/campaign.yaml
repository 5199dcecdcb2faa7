title: Format 3
distance: 3 m
band: {start: 3 GHz, stop: 4 GHz, step: 10 MHz}
sweep: {power: 0 dBm, parameters: [S21, S31]}
repeat: {count: 3, interval: 10 s}
instruments:
  analyser: {driver: keysight-pna, resource: "TCPIP0::127.0.0.1::5025::SOCKET"}
calibration: {attenuators: [30 dB], isolation: true, closing_reference: true}
simulation:
  room: {decay: off, ideal_antennas: true}
  noise: -120 dBm
  crosstalk: {gain: -45 dB, delay: 1 ns}
  drift: {gain_per_hour: 30 dB}
