"""The censored path-loss fits over many simulated studies of 40 sites, of which a quarter are under the noise."""

from common import finish, verdict

# isort: split
import math

import numpy as np

from analysis import Site, study_sites

STUDIES, SITES, LIMIT_DB, FREQUENCY_HZ = 2000, 40, 91.0, 2.4e9
TRUTH = {"loss_at_1m_db": 20 * math.log10(4 * math.pi * FREQUENCY_HZ / 299792458), "exponent": 3.8, "shadowing_db": 8.0}

rng, fits, lost = np.random.default_rng(1), {"floating intercept": [], "close-in": [], "dropping the lost": []}, []
for _ in range(STUDIES):
    distance_m = 2 * 25 ** rng.uniform(size=SITES)
    loss_db = rng.normal(TRUTH["loss_at_1m_db"] + 10 * TRUTH["exponent"] * np.log10(distance_m), TRUTH["shadowing_db"])
    rows = enumerate(zip(distance_m, np.where(loss_db < LIMIT_DB, loss_db, np.nan), strict=True))
    sites = [Site(str(at), at_m, loss, "", LIMIT_DB, FREQUENCY_HZ) for at, (at_m, loss) in rows]
    whole, seen = (study_sites(some).conditions["all"] for some in (sites, [s for s in sites if not s.below_noise]))
    for found, fit in zip(fits.values(), (whole.floating, whole.close_in, seen.floating), strict=True):
        found.append(fit)
    lost.append(whole.below_noise / SITES)

print(f"       {np.mean(lost):.0%} of the sites are lost")
results = []
for name, found in fits.items():
    bias = np.mean([fit.parameters["exponent"] for fit in found]) - TRUTH["exponent"]
    held = {
        key: np.mean([fit.intervals[key][0] <= TRUTH[key] <= fit.intervals[key][1] for fit in found])
        for key in found[0].intervals
    }
    text = f"{name}: bias {bias:+.3f}; intervals hold " + ", ".join(f"{key} {share:.1%}" for key, share in held.items())
    if name == "dropping the lost":
        print(f"       {text}")
    else:
        results.append(verdict(text, abs(bias) < 0.1 and all(0.93 < share < 0.97 for share in held.values())))
finish(*results)
