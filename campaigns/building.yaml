# A study of path loss and delay spread over one floor of a building. The addresses are examples.
title: Building
notes: Two dozen sites on one floor, half of them without a line of sight.
expected_decay: 25 ns

band:
  start: 3 GHz
  stop: 6 GHz
  step: 2.5 MHz               # delays up to 400 ns: the longest link and its echoes

sweep:
  power: 0 dBm
  if_bandwidth: 1 kHz

grid:                         # measured at every site; leave it out for a single sweep at each
  x: {stop: 10 cm, step: 5 cm}
  y: {stop: 10 cm, step: 5 cm}

sites:                        # a site's `simulation` is used by --simulate only, and may be left out
  - {name: office-1, distance: 1.5 m, condition: los, simulation: {room: office}}
  - {name: office-2, distance: 2.5 m, condition: los, simulation: {room: office}}
  - {name: office-3, distance: 3.5 m, condition: los, simulation: {room: office}}
  - {name: lab-1, distance: 2 m, condition: los, simulation: {room: lab}}
  - {name: lab-2, distance: 4.5 m, condition: los, simulation: {room: lab}}
  - {name: lab-3, distance: 7.5 m, condition: los, simulation: {room: lab}}
  - {name: hall-1, distance: 5 m, condition: los, simulation: {room: hall}}
  - {name: hall-2, distance: 9 m, condition: los, simulation: {room: hall}}
  - {name: hall-3, distance: 14 m, condition: los, simulation: {room: hall}}
  - {name: corridor-1, distance: 6 m, condition: los, simulation: {room: corridor}}
  - {name: corridor-2, distance: 12 m, condition: los, simulation: {room: corridor}}
  - {name: corridor-3, distance: 24 m, condition: los, simulation: {room: corridor}}
  - {name: office-4, distance: 3 m, condition: nlos, simulation: {room: office, walls: 1, blockage: 12 dB}}
  - {name: lab-4, distance: 4 m, condition: nlos, simulation: {room: lab, blockage: 18 dB}}
  - {name: lab-5, distance: 5.5 m, condition: nlos, simulation: {room: lab, walls: 2, blockage: 10 dB}}
  - {name: lab-6, distance: 8 m, condition: nlos, simulation: {room: lab, walls: 1, blockage: 15 dB}}
  - {name: hall-4, distance: 7 m, condition: nlos, simulation: {room: hall, blockage: 22 dB}}
  - {name: hall-5, distance: 11 m, condition: nlos, simulation: {room: hall, walls: 2, blockage: 14 dB}}
  - {name: hall-6, distance: 15 m, condition: nlos, simulation: {room: hall, walls: 1, blockage: 20 dB}}
  - {name: kitchen, distance: 13 m, condition: nlos, simulation: {walls: 3, blockage: 12 dB}}
  - {name: library, distance: 19 m, condition: nlos, simulation: {walls: 2, blockage: 16 dB}}
  - {name: workshop, distance: 25 m, condition: nlos, simulation: {walls: 3, blockage: 15 dB}}
  - {name: archive, distance: 34 m, condition: nlos, simulation: {walls: 7, blockage: 20 dB}}
  - {name: stairwell, distance: 42 m, condition: nlos, simulation: {walls: 7, blockage: 20 dB}}

instruments:
  analyser:
    driver: keysight-pna
    resource: TCPIP0::127.0.0.1::5025::SOCKET
  stage:
    driver: grbl
    port: /dev/ttyUSB0
    origin: [5 cm, 5 cm]
    travel: [30 cm, 30 cm]

calibration:
  reference: measure          # once, before the first site
  attenuators: [30 dB]

simulation:                   # used by --simulate only
  room: &floor                # for a site that names no room: the whole floor
    size: [16 m, 50 m, 3 m]
    decay: 25 ns
    wall_reflection: -9 dB
    mirrors: {order: 2, heights: [1.2 m, 1.6 m], floor_reflection: -12 dB}
    ideal_antennas: true
  rooms:
    office: {<<: *floor, size: [4 m, 5 m, 3 m], decay: 7 ns}
    lab: {<<: *floor, size: [7 m, 10 m, 3 m], decay: 11 ns}
    hall: {<<: *floor, size: [13 m, 20 m, 5 m], decay: 20 ns}
    corridor: {<<: *floor, size: [2.4 m, 32 m, 3 m], decay: 14 ns}
  noise: -88 dBm
