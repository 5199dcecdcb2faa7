"""The former place of `cells_deg`."""

from analysis.scan.pointings import cells_deg as cells_deg
