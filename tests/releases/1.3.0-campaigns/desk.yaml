# A virtual array from a LiteVNA and a 3D printer. The ports are examples; see the manual's desk tutorial.
title: Desk
distance: 2 m
expected_decay: 8 ns

band:
  start: 2 GHz
  stop: 6 GHz                 # a NanoVNA V2 ends at 3 GHz, and a Plus4 at 4.4 GHz
  step: 5 MHz                 # delays up to 200 ns

sweep:                        # optional: these analysers have no level in dBm and no IF bandwidth
  averages: 4

# The antenna itself must move both ways. If the printer's bed moves in Y, leave `y` out and measure a line.
grid:
  x: {stop: 16 cm, step: 2 cm}
  y: {stop: 16 cm, step: 2 cm}

instruments:
  analyser:
    driver: litevna           # or nanovna-v2, or nanovna for an H or H4
    port: /dev/ttyACM0
  stage:
    driver: marlin            # also for Prusa's firmware and Klipper
    port: /dev/ttyUSB0
    baud_rate: 115200         # or 250000
    origin: [2 cm, 2 cm]
    travel: [20 cm, 20 cm]
    speed: 30 mm/s
    settle: 1 s               # the antenna's mast must stop swinging

calibration:
  attenuators: [20 dB]
  isolation: true             # a sweep with a load on each cable, which takes out the analyser's own leak

simulation:                   # used by --simulate only
  seed: 1
  room:
    size: [4 m, 5 m, 2.6 m]
    decay: 8 ns
    wall_reflection: -9 dB
    mirrors: {order: 2, heights: [1.1 m, 1.1 m], floor_reflection: -12 dB}
    diffuse_share: 25 %
  noise: -72 dBm
  crosstalk: {gain: -58 dB}
