"""Regression from a set of independent observations x_1 ... x_S to the parameters that they share:

    estimate = g(mean over the set of f(x_s)),

where f and g are small neural networks. The mean makes it blind to the order and the number of the observations.
Training minimises the absolute error, so the estimate is the posterior median under the prior of the training sets.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from analysis.core.rows import Real

DIRECTIONS = 80  # of the features; the others hardly differ from set to set
USEFUL_RATIO = 8.0  # directions with less variance between the sets, over that of a set's mean, are scaled down
WIDTH = 96  # units in each layer
# These settings gave the least error on held-out sets. Small subsets come first, as they give more distinct examples.
SUBSETS, BATCH, PASSES = (4, 10, 15), 240, 12
RATE, WEIGHT_DECAY, WARM_UP_STEPS, HUBER_CORNER = 4e-3, 0.3, 100, 0.1


def discriminants(sets: Real) -> tuple[Real, Real]:
    """Fisher's linear discriminants of sets (N, S, K): the mean (K,) and the matrix (K, D) that standardise them.

    They solve B v = ratio W v, for the covariance B of the sets' means, and W of the observations within a set.
    """
    means, size = sets.mean(axis=1), sets.shape[1]
    deviations = (sets - means[:, None]).reshape(-1, sets.shape[2])
    within = (deviations.T @ deviations).astype(float) / len(deviations)
    within += np.diag(1e-4 * np.diag(within) + 1e-9)  # some features are nearly sums of others
    ratios, vectors = linalg.eigh(np.cov(means.T), within)
    ratios, vectors = ratios[-DIRECTIONS:].clip(0), vectors[:, -DIRECTIONS:]
    scale = np.sqrt(np.minimum(ratios * size / USEFUL_RATIO, 1) / (1 + ratios))
    return means.mean(axis=0), (vectors * scale).astype(np.float32)


@dataclass(frozen=True, eq=False)
class SetNetwork:
    """f has two layers of rectified linear units, and g has one and a linear output."""

    weights: list[Real]
    biases: list[Real]

    def __call__(self, sets: Real) -> Real:
        """The estimates (N, P) of sets (N, S, D)."""
        return self._layers(sets)[-1]

    def _layers(self, sets: Real) -> list[Real]:
        """The input of each weight matrix, the second layer before its mean, and the output."""
        w, b, x = self.weights, self.biases, sets.reshape(-1, sets.shape[2])
        first = np.maximum(x @ w[0] + b[0], 0)
        second = np.maximum(first @ w[1] + b[1], 0)
        mean = second.reshape(*sets.shape[:2], -1).mean(axis=1)
        third = np.maximum(mean @ w[2] + b[2], 0)
        return [x, first, mean, third, second, third @ w[3] + b[3]]

    def gradients(self, sets: Real, targets: Real) -> list[Real]:
        """Of the mean Huber loss, for the weights and then the biases. A target that is NaN does not count."""
        *inputs, second, output = self._layers(sets)
        w, size = self.weights, sets.shape[1]
        at_output = np.nan_to_num(np.clip(output - targets, -HUBER_CORNER, HUBER_CORNER)) / len(sets)
        at_third = at_output @ w[3].T * (inputs[3] > 0)
        at_second = np.repeat(at_third @ w[2].T / size, size, axis=0) * (second > 0)
        at_first = at_second @ w[1].T * (inputs[1] > 0)
        slopes = at_first, at_second, at_third, at_output
        return [x.T @ slope for x, slope in zip(inputs, slopes, strict=True)] + [s.sum(axis=0) for s in slopes]


def train(sets: Real, targets: Real, rng: np.random.Generator) -> SetNetwork:
    """From sets (N, S, D) and their standardised parameters (N, P), by Adam with weight decay on random subsets."""
    count, size, features = sets.shape
    shapes = (features, WIDTH), (WIDTH, WIDTH), (WIDTH, WIDTH), (WIDTH, targets.shape[1])
    weights = [(rng.normal(size=shape) / np.sqrt(shape[0])).astype(np.float32) for shape in shapes]
    network = SetNetwork(weights, [np.zeros(shape[1], np.float32) for shape in shapes])
    values, targets = [*network.weights, *network.biases], targets.astype(np.float32)
    means, squares = ([np.zeros_like(value) for value in values] for _ in range(2))
    steps = PASSES * count * size // BATCH
    for step in range(steps):
        subset = min(SUBSETS[step * len(SUBSETS) // steps], size)
        chosen = rng.integers(count, size=BATCH // subset)
        members = (rng.integers(size, size=(len(chosen), 1)) + np.arange(subset)) % size
        gradients = network.gradients(sets[chosen[:, None], members], targets[chosen])
        rate = RATE * min((step + 1) / WARM_UP_STEPS, 1) * (1 - step / steps)
        for value, gradient, mean, square in zip(values, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            value -= rate * (mean / (np.sqrt(square) + 1e-7) + WEIGHT_DECAY * value)
    return network
