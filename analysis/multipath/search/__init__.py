"""The search for multipath components: their delays, directions and powers."""
