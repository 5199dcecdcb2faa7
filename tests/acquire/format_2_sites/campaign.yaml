title: Two sites, each with a turned antenna on an upright positioner
beamwidth: 40 deg
band: {start: 27 GHz, stop: 28 GHz, step: 10 MHz}
sweep: {power: 0 dBm}
expected_decay: 2 ns
grid:
  z: {start: 0 cm, stop: 1 cm}
  azimuth: {start: 60 deg, stop: 90 deg, step: 30 deg}
sites:
  - {name: near, distance: 2 m, condition: los}
  - {name: far, distance: 5 m, condition: nlos}
instruments:
  analyser: {driver: keysight-pna}
  stage: {driver: grbl, origin: [5 cm, 5 cm]}
  rotator:
    driver: grbl
    azimuth: {travel: [0 deg, 180 deg]}
calibration: {attenuators: [30 dB]}
simulation:
  room: {decay: 2 ns, ideal_antennas: true}
  noise: -120 dBm
