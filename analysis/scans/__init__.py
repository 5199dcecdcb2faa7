"""Directional scans: sweeps of an antenna that is turned."""
