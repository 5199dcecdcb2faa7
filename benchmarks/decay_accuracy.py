"""The fitted decay against the simulated room's, over five seeds of the demo's 240 positions."""

from common import finish, scratch, verdict

# isort: split
import multiprocessing

import acquire
import campaigns

# The noise puts the floor inside the first 50 ns.
NOISE_DBM = {6: -46, 10: -36, 25: -27}


def error(decay_ns, scene, seed):
    text = campaigns.text("demo").replace("decay: 10 ns", f"decay: {decay_ns} ns")
    if scene == "gap":
        text = text.replace("gap: 0 ns", "gap: 8 ns")
    if scene == "noise":  # less attenuation keeps the reference sweep out of that noise
        text = text.replace("-70 dBm", f"{NOISE_DBM[decay_ns]} dBm").replace("20 dB, 20 dB", "25 dB")
    with scratch() as folder:
        model = acquire.fit(acquire.run(acquire.parse_campaign(text), folder / "r.db", simulate=True, seed=seed))
    assert scene != "noise" or model.range_ns[1] < 50
    return model.parameters["decay_ns"] / decay_ns - 1


if __name__ == "__main__":
    results = []
    with multiprocessing.Pool() as pool:
        for scene in ("plain", "gap", "noise"):
            for decay_ns in NOISE_DBM:
                errors = pool.starmap(error, [(decay_ns, scene, seed) for seed in range(5)])
                text = f"{scene}, {decay_ns} ns: {min(errors):+.1%} to {max(errors):+.1%}"
                results.append(verdict(text, max(map(abs, errors)) <= 0.05))
    finish(*results)
