"""The second-order autoregressive model of Turin et al."""
