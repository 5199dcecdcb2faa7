title: A switch behind an adapter, and a second positioner on a serial port
band: {start: 3 GHz, stop: 4 GHz, step: 10 MHz}
sweep: {power: 0 dBm}
grid:
  other_x: {start: 0 cm, stop: 4 cm, step: 2 cm}
  pol: [V, H]
instruments:
  analyser: {driver: keysight-pna, resource: "TCPIP0::127.0.0.1::5025::SOCKET"}
  other_stage: {driver: grbl, port: /dev/ttyUSB4}
  switch:
    driver: mini-circuits
    resource: GPIB0::7::INSTR
    adapter: PRLGX-ASRL::/dev/ttyUSB2::INTFC
    visa_library: "@py"
    options: {note: spare}
    pol: A
calibration: {attenuators: [30 dB]}
