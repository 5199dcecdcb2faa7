"""The mechanics, in `carriage.py` and `turntable.py`, and emulators of the controllers that move them."""
