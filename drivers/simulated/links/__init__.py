"""The emulators on loopback: plain sockets and a Prologix adapter in `server.py`, an AR488, and HiSLIP."""
