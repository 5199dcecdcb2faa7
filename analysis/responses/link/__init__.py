"""What a link's designer asks of a channel: `metrics` (rake capture, tap counts), `k_factor` and `ranging`."""
