"""Large-scale laws over many sites."""
