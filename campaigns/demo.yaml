# A uwb-sounder campaign. Every quantity carries its unit.
# `sounder plan FILE` validates it, and `sounder check FILE` tries it on the rig.
title: Demo room
notes: A metal sheet blocks the direct path to the right half of the grid.
distance: 4 m                 # from the grid's centre to the other antenna

band:
  start: 2 GHz
  stop: 8 GHz
  step: 4 MHz                 # delays up to 1 / step are unambiguous

sweep:
  power: -5 dBm               # at the source, before any amplifier
  if_bandwidth: 1 kHz

grid:
  x: {start: 0 cm, stop: 58 cm, step: 2 cm}
  y: {start: 0 cm, stop: 14 cm, step: 2 cm}
  # z: {stop: 14 cm, step: 2 cm}                    # in place of y, if the positioner stands upright
  # azimuth: {start: 0 deg, stop: 350 deg, step: 10 deg}    # a turned antenna; see `--from horn-scan`

# sites:                      # in place of `distance`: the grid is measured at each; see `--from building`
#   - {name: office, distance: 4 m, condition: los}

# until_precise: 3 %          # stop as soon as the model is known this well

regions:                      # each is also fitted by itself
  los:
    x: [0 cm, 28 cm]
  blocked:
    x: [30 cm, 58 cm]

instruments:
  analyser:
    driver: wiltron360        # or scpi (Keysight, R&S, Anritsu, Copper Mountain), hp87xx or librevna
    resource: GPIB0::6::INSTR
    # adapter: PRLGX-ASRL0::/dev/ttyUSB1::INTFC     # for a Prologix adapter
  # source:                   # only if the source is on the PC's bus, not on the analyser's
  #   driver: wiltron68b
  #   resource: GPIB0::5::INSTR
  stage:
    driver: grbl              # or isel, or manual
    port: /dev/ttyUSB0        # COM3 on Windows
    origin: [5 cm, 5 cm]      # the grid's (0, 0), from the low end of the positioner's axes
    direction: ["+", "+"]     # "-" where the grid runs against the positioner's axis
    travel: [100 cm, 30 cm]   # lets `plan` refuse a grid that does not fit
    settle: 0.5 s

calibration:
  reference: measure          # or none, or an earlier recording to take it from
  attenuators: [20 dB, 20 dB] # nominal values, or Touchstone files
  cable:                      # the cable of the reference path
    removed: true             # false if it stays in the path with the antennas
    length: 5 m
    velocity_factor: 0.69
    loss: 0.25 dB/m
    loss_at: 1 GHz

quality:
  check_interval: 2 h         # the first position is measured again this often, to show drift

simulation:                   # used by --simulate only
  room:
    decay: 10 ns
    gap: 0 ns
    sheet: {from_x: 29 cm}
  hpa: {gain: 30 dB}
  noise: -70 dBm              # in 1 kHz, or off
