"""The former place of `Scan`."""

from analysis.scan.omni import Scan as Scan
