"""Arrays at both ends. Sweeps that differ in an element of each end form a matrix H[first, second, frequency]."""
