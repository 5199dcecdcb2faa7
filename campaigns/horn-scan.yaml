# A horn on a turntable, turned through a full circle at 28 GHz. The addresses are examples.
title: Horn scan
notes: A horn is turned in the horizontal plane. The other antenna is omnidirectional, and in sight.
distance: 5 m                 # from the turntable's axis to the other antenna
beamwidth: 20 deg             # the horn's half-power width; the analysis takes it from here

band:
  start: 26 GHz
  stop: 30 GHz
  step: 4 MHz

sweep:
  power: 0 dBm
  if_bandwidth: 1 kHz

grid:                         # azimuth counts from +x towards +y; `elevation`, `x` and `y` may be added
  azimuth: {start: -180 deg, stop: 170 deg, step: 10 deg}

instruments:
  analyser:
    driver: keysight-pna
    resource: TCPIP0::127.0.0.1::5025::SOCKET
  rotator:
    driver: grbl              # or manual
    port: /dev/ttyUSB0        # leave it out if the turntable is on the positioner's controller
    azimuth:
      axis: X
      travel: [-180 deg, 180 deg]   # never passed, so that the cable does not wind up
      home: 0 deg             # without a switch, you set the horn on a mark at this angle
      switch: false

calibration:
  reference: measure
  attenuators: [30 dB]

simulation:                   # used by --simulate only; the other antenna is at 90 degrees
  room:
    size: [7 m, 9 m, 3 m]
    decay: 10 ns
    wall_reflection: -6 dB
    mirrors: {order: 2, heights: [1.4 m, 1.4 m], floor_reflection: -20 dB}
    diffuse_share: 2 %
    ideal_antennas: true
  horn: {offset: 6 cm}        # its phase centre is this far in front of the axis
  noise: -105 dBm
