"""Moved to `reach`."""

from analysis.pdp.checks.reach import TRUSTED_RANGE_DB as TRUSTED_RANGE_DB
