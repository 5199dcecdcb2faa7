"""Paths that also hold outside the measured area.

A wavefront's curvature is its least certain parameter, and the error that it causes grows with the square of the
distance. A mirrored path's radius is its length, c times its delay less any cable, which is known far better.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.multipath.geometry.images import Images
from analysis.multipath.path import Path
from analysis.multipath.search.aperture import Aperture
from analysis.multipath.search.waves import LIGHT_M_PER_S, Visibility, Wave
from analysis.sweeps import Real


def extended_waves(paths: Sequence[Path], aperture: Aperture | None, delay_offset_m: float | None) -> list[Wave]:
    """`delay_offset_m` is by how much c times a delay exceeds the range. Without it the radii stay as measured."""
    waves = [path.wave for path in paths]
    if not waves or aperture is None:
        return waves
    offset_m = aperture.offset_m[aperture.sample]
    if delay_offset_m is not None:
        images = Images.of(paths, aperture).nearer_by(delay_offset_m)
        # No wavefront is flatter than a mirror leaves it. A clearly more curved one starts at a scatterer.
        is_mirrored = images.curvature_per_m - images.bent_curvature_error() < 1 / images.range_m
        for number in np.flatnonzero(is_mirrored & (images.range_m > aperture.radius_m)):
            waves[number] = _with_curvature(waves[number], 1 / float(images.range_m[number]), offset_m)
    return [replace(wave, visibility=_fading_out(wave.visibility)) for wave in waves]


def _with_curvature(wave: Wave, curvature_per_m: float, offset_m: Real) -> Wave:
    """Its delay and direction move so that it stays closest, in least squares, to the measured wave on the array."""
    delay_s, amplitude = wave.front(offset_m)
    bent = replace(wave, curvature_per_m=curvature_per_m)
    longer_m = (delay_s - bent.front(offset_m)[0]) * LIGHT_M_PER_S
    length_m, *turn = np.linalg.lstsq((bent.gradients(offset_m)[:3] * amplitude).T, longer_m * amplitude)[0].tolist()
    direction = wave.direction[0] + turn[0], wave.direction[1] + turn[1]
    return replace(bent, delay_s=wave.delay_s + length_m / LIGHT_M_PER_S, direction=direction)


def _fading_out(seen: Visibility | None, far_level: float = 0.5) -> Visibility | None:
    """An edge is near such a path. One width outside the area, it is as likely to hide the path as not.

    That chance counts once, so the second factor goes to 1.
    """
    if seen is None:
        return None
    first, last = seen.knots_m[0], seen.knots_m[-1]
    knots_m = (2 * first - last, *seen.knots_m, 2 * last - first)
    return Visibility(seen.axis, knots_m, (far_level, *seen.levels, far_level), _fading_out(seen.across, 1.0))
