"""The paths in a scan with a turned antenna.

The method is CLEAN with SAGE refits, as for a grid, but the direction comes from the beam and not from the phase.
Each pointing has a phase of its own, since turning a cable spoils it. That idea is from DSS-o-SAGE (Li, Han, Chen,
Yu and Yin, arXiv 2212.11756; known from its abstract only). Read `extraction` first, then `finding`.
"""
