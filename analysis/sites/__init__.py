"""Large-scale results over many sites: path loss, shadowing, and the distributions of the spreads and of K.

Read in this order:

- `site`: one row of a study. `measuring` makes such rows from sweeps.
- `path_loss`: the close-in, floating-intercept and alpha-beta-gamma models. Sites under the noise are censored, after
  Gustafson, Abbas, Bolin and Tufvesson (2015).
- `distributions`: the large-scale parameters and their correlations, as 3GPP TR 38.901 defines them.
- `study`: all of that for each condition, with its diagnostics.
- `checks` holds each site against the others, and `influence` leaves sites out to see what rests on them.
- `antenna_gain`: a data sheet's gain, which the close-in model needs taken out.
"""
