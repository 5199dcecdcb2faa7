"""The figure of a moving antenna."""

from matplotlib.axes import Axes

from analysis.drawing.axes import decibels
from analysis.models.room.motion import Scattering

MARGIN_NS = 2.0  # keeps the first path off the frame


def plot_scattering(ax: Axes, scattering: Scattering, range_db: float = 45.0) -> None:
    """Bello's scattering function: each path is a spot, and the diffuse tail a band that fades with delay.

    Parameters
    ----------
    ax : matplotlib axis
    scattering : Scattering
        From `analysis.moving_antenna(...).scattering_function()`.
    range_db : float
        How far under the peak the colours reach. Only delays with power in that range are shown.
    """
    level_db = decibels(scattering.power)
    top_db, delay_ns, doppler_hz = level_db.max(), scattering.delay_s * 1e9, scattering.doppler_hz
    loud_ns = delay_ns[level_db.max(axis=0) >= top_db - range_db]
    shown = (delay_ns >= loud_ns[0] - MARGIN_NS) & (delay_ns <= loud_ns[-1] + MARGIN_NS)
    mesh = ax.pcolormesh(
        delay_ns[shown], doppler_hz, level_db[:, shown], vmin=top_db - range_db, cmap="magma_r", rasterized=True
    )
    for sign in (-1, 1):
        ax.axhline(sign * scattering.greatest_doppler_hz, color="0.4", linestyle="--", linewidth=0.8)
    ax.set(xlabel="Delay (ns)", ylabel=f"Doppler shift at {scattering.carrier_hz / 1e9:.3g} GHz (Hz)")
    ax.figure.colorbar(mesh, ax=ax, label="Power (dB)")
