"""`find_paths` on the office against a plain frequency-domain CLEAN and SAGE, and on ten times the positions."""

import resource
from dataclasses import replace

from common import best_of, command, finish, scratch, verdict

# isort: split
import numpy as np

import acquire
import campaigns
from analysis.array.search.waves import superpose
from analysis.channel.paths import find_paths
from analysis.pdp.estimating import estimate_pdp

C = 299_792_458.0


class Plain:
    """The same model and the same Gauss-Newton steps, on every frequency of every position.

    It builds its waves with our own `superpose`. It is told the pulse and the number of paths, and gives no intervals.
    """

    def __init__(self, sweeps, pulse):
        self.f, position_m = sweeps.frequency_hz, sweeps.position_m
        self.p = position_m - (position_m.min(axis=0) + position_m.max(axis=0)) / 2
        self.residual, self.paths = np.asarray(sweeps.s21) / pulse, []
        self.near = np.flatnonzero((np.abs(self.p) < 0.08).all(axis=1))[::3]
        axis = np.arange(-1, 1.01, 0.2)
        self.directions = np.array([(x, y) for x in axis for y in axis if np.hypot(x, y) < 1.1])
        lead_s = self.directions @ self.p[self.near].T / C
        self.steering = np.exp(-2j * np.pi * self.f[:, None, None] * lead_s).astype(np.complex64)

    def wave(self, path, rows):
        length_m, ux, uy, curvature = path
        x, y = self.p[rows].T
        bend = curvature * (x * x + y * y) - 2 * (ux * x + uy * y)
        stretch = np.sqrt(1 + curvature * bend)
        detour_m = bend / (1 + stretch)
        gradients = np.array([stretch, -x, -y, (x * x + y * y - detour_m**2) / 2]) / stretch
        return superpose((length_m + detour_m)[:, None] / C, 1 / stretch[:, None] + 0j, self.f), gradients

    def fitted(self, path, rows, steps):
        k = 2 * np.pi * self.f / C
        for _ in range(steps):
            wave, gradients = self.wave(path, rows)
            matched = wave.conj() * self.residual[rows]
            pull = -gradients @ (matched @ k / matched.sum()).imag
            mean = gradients.mean(axis=1)
            stiffness = np.mean(k**2) * gradients @ gradients.T / len(matched) - k.mean() ** 2 * np.outer(mean, mean)
            path = path + np.linalg.solve(stiffness + np.diag([0, 0, 0, 0.01]), pull)
        return path

    def subtract(self, path):
        wave = self.wave(path, slice(None))[0]
        gain = np.vdot(wave, self.residual) / np.vdot(wave, wave)
        self.residual -= gain * wave
        return path, gain

    def run(self, count):
        for _ in range(count):
            beams = (self.steering @ self.residual[self.near].T[:, :, None].astype(np.complex64))[:, :, 0]
            power = np.abs(np.fft.ifft(beams, 4096, axis=0))
            sample, beam = np.unravel_index(power.argmax(), power.shape)
            path = np.array([C * sample / 4096 / (self.f[1] - self.f[0]), *self.directions[beam], 0.1])
            path = self.fitted(self.fitted(path, self.near, 3), np.abs(self.p[:, 0]) < 0.2, 2)
            self.paths.append(self.subtract(self.fitted(path, slice(None), 2)))
        for number, (path, gain) in enumerate(self.paths):
            self.residual += gain * self.wave(path, slice(None))[0]
            self.paths[number] = self.subtract(self.fitted(path, slice(None), 1))
        return [path[0] / C * 1e9 for path, _ in self.paths]


def cpu_and_memory(recording):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    megabytes = command("paths", recording)[1]
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, megabytes


with scratch() as folder:
    small = acquire.run("office", folder / "small.db", simulate=True).path
    text = campaigns.text("office").replace("stop: 81 cm", "stop: 163 cm").replace("stop: 15 cm", "stop: 79 cm")
    campaign = acquire.parse_campaign(text.replace("[100 cm, 30 cm]", "[200 cm, 100 cm]"))
    large = acquire.run(campaign, folder / "large.db", simulate=True).path
    (small_s, small_mb), (large_s, large_mb) = cpu_and_memory(small), cpu_and_memory(large)

    # Both methods get the sweeps in memory. Ours also estimates their profile, and checks them.
    sweeps, plain_ns = acquire.load_sweeps(small), []
    sweeps = replace(sweeps, s21=np.asarray(sweeps.s21))
    found = find_paths(sweeps)
    ours_s, pdp_s, plain_s = best_of(
        lambda: find_paths(sweeps),
        lambda: estimate_pdp(sweeps),
        lambda: plain_ns.extend(Plain(sweeps, found.pulse).run(len(found.paths))),
        repeats=5,
    )
agreeing = sum(np.abs(np.array(plain_ns) - path.delay_ns).min() < 0.05 for path in found.paths)
print(f"       the plain method finds {agreeing} of the same {len(found.paths)} paths")
print(f"       of our time, {pdp_s:.1f} s is the PDP estimate, which the plain method leaves out")
finish(
    verdict(f"`sounder paths`, 1312 x 1501: {small_s:.1f} s of CPU, {small_mb:.0f} MB", small_s < 5),
    verdict(f"find_paths {ours_s:.1f} s, plain {plain_s:.1f} s: {plain_s / ours_s:.1f} times", plain_s > 4 * ours_s),
    verdict(
        f"13120 x 1501: {large_s:.1f} s, {large_s / small_s:.1f} times as long, {large_mb:.0f} MB",
        large_s < 12 * small_s and large_mb < 1000,
    ),
)
