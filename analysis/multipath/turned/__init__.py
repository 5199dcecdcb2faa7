"""The paths in a scan with a turned antenna.

The method is CLEAN with SAGE refits, as for a grid, but the direction comes from the beam and not from the phase.
Each pointing has a phase of its own, since turning a cable spoils it. That idea is from DSS-o-SAGE (arXiv 2212.11756,
known at second hand). Read `extraction` first, then `finding`.
"""
