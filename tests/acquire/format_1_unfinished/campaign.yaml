title: Stopped after two positions of four
distance: 3 m
band: {start: 3 GHz, stop: 4 GHz, step: 10 MHz}
sweep: {power: 0 dBm}
grid: {x: {stop: 1 cm}, y: {stop: 1 cm}}
instruments:
  analyser: {driver: keysight-pna}
  stage: {driver: grbl, origin: [5 cm, 5 cm]}
calibration: {attenuators: [30 dB]}
simulation:
  room: {decay: 4 ns, mirrors: {order: 1}, brick_wall: {}}
  noise: -100 dBm
