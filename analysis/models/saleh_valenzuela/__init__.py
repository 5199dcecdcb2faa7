"""The cluster model of Saleh and Valenzuela: its generator, its published presets, and its fit across sites.

Read in this order:

- `process`: the random rays. The fit, the generator and the presets `ieee3a` and `ieee4a` all draw from it.
- `simulation`: campaigns from the prior, through the measurement's own band, window and noise.
- `summaries`: what is compared between a measured and a simulated campaign.
- `regression`: approximate Bayesian computation, from those summaries to parameters, intervals and tests.
- `fit`, `family`: from sweeps to a model, and from a model to responses.
"""
