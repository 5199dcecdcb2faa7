title: The links of a second positioner and of a switch
band: {start: 3 GHz, stop: 4 GHz, step: 10 MHz}
sweep: {power: 0 dBm}
grid:
  other_x: {start: 2 cm, stop: 6 cm, step: 2 cm}
  other_y: {start: 1 cm, stop: 2 cm, step: 1 cm}
  pol: [V, H]
instruments:
  analyser: {driver: keysight-pna, resource: "TCPIP0::127.0.0.1::5025::SOCKET"}
  other_stage:
    driver: isel
    resource: GPIB0::9::INSTR
    adapter: PRLGX-ASRL::/dev/ttyUSB2::INTFC
    visa_library: "@py"
    baud_rate: 19200
    timeout: 7 s
    options: {note: spare}
    origin: [20 cm, 5 cm]
    direction: ["-", "+"]
    settle: 2 s
    speed: 20 mm/s
    steps_per_mm: 80
  switch:
    driver: mini-circuits
    port: /dev/ttyUSB3
    baud_rate: 115200
    timeout: 3 s
    settle: 20 ms
    pol: A
  bench_port: 5099
calibration: {attenuators: [30 dB]}
