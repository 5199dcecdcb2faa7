"""The figures. `analysis.plots` lists the public ones."""
