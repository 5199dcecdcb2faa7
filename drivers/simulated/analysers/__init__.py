"""An emulator for each analyser and source. `swept.py` has what most of them share."""
