"""What is done to raw sweeps: stitching, calibration, drift, quality and regions."""
