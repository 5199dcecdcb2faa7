"""Capacity, eigenvalues and correlation of channel matrices H (first, second, F). The second end transmits.

    C(f) = lg2 det(I + (snr / Nt) H H^H) = sum over k of lg2(1 + (snr / Nt) l_k)      (Foschini and Gans, 1998)

l_k are the eigenvalues of H H^H. H has one norm for all frequencies, the mean of |H|^2 being 1, so fades stay fades.
"""

import numpy as np

from analysis.core.rows import Complex, Real


def normalised(h: Complex) -> Complex:
    return np.asarray(h / np.sqrt(np.mean(h.real**2 + h.imag**2)))


def eigenvalues(h: Complex) -> Real:
    """Those of H H^H at each frequency (F, K), the largest first, for H as `normalised` gives it."""
    return np.asarray(np.linalg.svd(np.moveaxis(normalised(h), -1, 0), compute_uv=False) ** 2)


def equal_power(gains: Real, snr: float, transmitters: int) -> Real:
    """The capacity (F,) in bit/s/Hz of eigenvalues (F, K), where the transmitter does not know the channel."""
    return np.asarray(np.log2(1 + snr / transmitters * gains).sum(axis=-1))


def water_filling(gains: Real, snr: float) -> Real:
    """The same where it does, and gives mode k the power max(mu - 1 / l_k, 0), which sums to snr at each frequency."""
    floors = 1 / np.maximum(gains, 1e-300)
    water = ((snr + np.cumsum(floors, axis=-1)) / np.arange(1, gains.shape[-1] + 1)).min(axis=-1, keepdims=True)
    return np.asarray(np.log2(np.maximum(water * gains, 1)).sum(axis=-1))


def capacity(h: Complex, snr_db: float = 10.0) -> float:
    """The mean over frequency, in bit/s/Hz."""
    return float(equal_power(eigenvalues(h), 10 ** (snr_db / 10), h.shape[1]).mean())


def covariance(h: Complex) -> Complex:
    """E[H H^H] of the first end. That of the second is the same of `h.swapaxes(0, 1)`."""
    rows = normalised(h).reshape(len(h), -1)
    return np.asarray(rows @ rows.conj().T / rows.shape[1])


def correlation(covariance: Complex) -> Real:
    """|R_ij| / sqrt(R_ii R_jj); 0 for an element without power."""
    deviation = np.sqrt(np.maximum(covariance.diagonal().real, 1e-300))
    return np.asarray(np.minimum(np.abs(covariance) / deviation[:, None] / deviation, 1.0))
