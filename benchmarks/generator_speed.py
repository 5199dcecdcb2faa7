"""The generators against bare random draws, and what a waveform costs in time and in frequency."""

from common import best_of, finish, verdict

# isort: split
import numpy as np
from scipy import fft

import analysis

COUNT = 10_000
rng, source = np.random.default_rng(0), analysis.generator("room-iii")
shape = 1.73 + 3.19e-3 * np.arange(800)
ours, bare = best_of(lambda: source.impulse_responses(COUNT), lambda: rng.standard_gamma(shape, (COUNT, 800)))
met = verdict(
    f"Gamma model: {COUNT / ours:.0f} responses/s, {bare / ours:.2f} of NumPy's bare rate", bare / ours >= 1 / 3
)

for name in ("cassioli", "turin-los", "802.15.3a-cm1", "802.15.3a-cm4", "802.15.4a-cm1", "802.15.4a-cm8"):
    other = analysis.generator(name)
    print(f"       {name}: {500 / best_of(lambda other=other: other.impulse_responses(500))[0]:.0f} responses/s")

h = source.impulse_responses(100).h
for samples in (64, 1024, 16384, 131072):
    waveform, length = rng.standard_normal(samples), fft.next_fast_len(samples + 799, real=True)
    transfer = fft.rfft(h, length)
    in_time, in_frequency = best_of(
        lambda waveform=waveform: [np.convolve(waveform, taps) for taps in h],
        lambda w=waveform, transfer=transfer, length=length: fft.irfft(transfer * fft.rfft(w, length), length),
    )
    print(f"       {samples} samples: convolving costs {in_time / in_frequency:.1f} times multiplying and transforming")
finish(met)
