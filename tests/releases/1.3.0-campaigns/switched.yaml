title: Switched arrays
distance: 3 m
band: {start: 3 GHz, stop: 4 GHz, step: 10 MHz}
grid: {port: [1, 2], other_port: [1, 2]}
instruments:
  analyser: {driver: litevna, port: /dev/ttyACM0, power_step: 2}
  switch: {driver: mini-circuits, resource: "TCPIP0::127.0.0.1::23::SOCKET", antenna: A, other_antenna: B}
calibration: {attenuators: [30 dB]}
simulation:
  element_spacing: 4 cm
  cross_polar: {antennas: 25 dB, reflection: 8 dB, tail: 2 dB}
