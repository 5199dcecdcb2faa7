"""Paths that also hold outside the measured area.

A wavefront's curvature is its least certain parameter, and the error that it causes grows with the square of the
distance. A mirrored path's radius is its length, c times its delay less any cable, which is known far better.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.array.geometry.images import Images
from analysis.array.path import Path
from analysis.array.search.aperture import Aperture
from analysis.array.search.waves import LIGHT_M_PER_S, Visibility, Wave
from analysis.core.rows import Real


def extended_waves(paths: Sequence[Path], aperture: Aperture | None, delay_offset_m: float | None) -> list[Wave]:
    """`delay_offset_m` is by how much c times a delay exceeds the range. Without it the radii stay as measured."""
    waves = [path.wave for path in paths]
    if not waves or aperture is None:
        return waves
    images = Images.of(paths, aperture).nearer_by(delay_offset_m or 0.0)
    lead, error_per_m = images.lead, images.bent_curvature_error()
    # No wavefront is flatter than a mirror leaves it, and a mirror leaves it flatter than the direct one.
    mirrored_per_m = (images.curvature_per_m + error_per_m)[lead] if delay_offset_m is None else 1 / images.range_m
    is_scattered = images.curvature_per_m - error_per_m > np.maximum(mirrored_per_m, 0)
    extended = []
    for number, wave in enumerate(waves):
        if is_scattered[number] and number != lead:
            wave = _scattered(wave, aperture.offset_m)
        else:
            range_m = float(images.range_m[number])
            if delay_offset_m is not None and range_m > aperture.radius_m and not is_scattered[number]:
                wave = _with_curvature(wave, 1 / range_m, aperture.offset_m[aperture.sample])
            wave = replace(wave, visibility=_fading_out(wave.visibility))
        extended.append(wave)
    return extended


def _with_curvature(wave: Wave, curvature_per_m: float, offset_m: Real) -> Wave:
    """Its delay and direction move so that it stays closest, in least squares, to the measured wave on the array."""
    delay_s, amplitude = wave.front(offset_m)
    bent = replace(wave, curvature_per_m=curvature_per_m, departure=None)
    longer_m = (delay_s - bent.front(offset_m)[0]) * LIGHT_M_PER_S
    length_m, *turn = np.linalg.lstsq((bent.gradients(offset_m)[:3] * amplitude).T, longer_m * amplitude)[0].tolist()
    direction = wave.direction[0] + turn[0], wave.direction[1] + turn[1]
    return replace(bent, delay_s=wave.delay_s + length_m / LIGHT_M_PER_S, direction=direction, departure=wave.departure)


def _fading_out(seen: Visibility | None, far_level: float = 0.5) -> Visibility | None:
    """An edge is near such a path. One width outside the area, it is as likely to hide the path as not.

    That chance counts once, so the second factor goes to 1.
    """
    if seen is None:
        return None
    first, last = seen.knots_m[0], seen.knots_m[-1]
    knots_m = (2 * first - last, *seen.knots_m, 2 * last - first)
    return Visibility(seen.axis, knots_m, (far_level, *seen.levels, far_level), _fading_out(seen.across, 1.0))


def _scattered(wave: Wave, offset_m: Real) -> Wave:
    """Such a wave comes off an edge or a small face. It is no point source, whatever its wavefront says.

    So it fades beside the area, like any path near an edge. Towards its apparent source, a factor undoes its growth.
    """
    heading = math.atan2(wave.direction[1], wave.direction[0])
    x, y, radius_m = math.cos(heading), math.sin(heading), float(np.hypot(*offset_m.T).max())
    seen = _fading_out(wave.visibility or Visibility((-y, x), (-radius_m, radius_m), (1.0, 1.0)))
    rim_m, source_m = float((offset_m @ (x, y)).max()), 1 / wave.curvature_per_m
    if source_m > rim_m:  # otherwise it lies over the area, and its growth has been measured
        seen = Visibility((x, y), (rim_m, source_m), (1.0, 0.0), seen)
    return replace(wave, visibility=seen)
