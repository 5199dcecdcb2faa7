"""What the Gamma and Cassioli fits share. Read `power` first, then `fit_range`.

- `power`: the squared real responses, aligned as the PDP estimate says (Moorfeld 2002, section 5.2).
- `fit_range`: the delays through which a model's lines are fitted.
"""
