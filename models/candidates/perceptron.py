"""A multilayer perceptron in NumPy. It gives the same numbers on every run, and needs no framework.

scikit-learn's has neither the Huber loss nor weights on single outputs, which missing steps need.
"""

from itertools import pairwise

import numpy as np

BATCH = 256
LEARNING_RATE = 2.5e-3
WEIGHT_DECAY = 0.5
INPUT_NOISE = 0.1
NOISE_ROWS = 4096

Layers = list[tuple[np.ndarray, np.ndarray]]


def train(
    inputs: np.ndarray,
    target: np.ndarray,
    importance: np.ndarray,
    hidden: tuple[int, ...],
    huber: float,
    epochs: int,
    seed: int,
) -> np.ndarray:
    """All weights as one vector, by AdamW. An output that no example teaches stays at zero."""
    inputs, target, importance = (part.astype(np.float32) for part in (inputs, target, importance))
    random, sizes = np.random.default_rng(seed), [inputs.shape[1], *hidden, target.shape[1]]
    weights = np.zeros(sum((wide + 1) * high for wide, high in pairwise(sizes)), np.float32)
    gradient, momentum, energy = np.zeros((3, len(weights)), np.float32)
    layers, slopes = as_layers(weights, sizes), as_layers(gradient, sizes)
    for matrix, _ in layers[:-1]:
        matrix[:] = random.normal(0, len(matrix) ** -0.5, matrix.shape)
    noise = INPUT_NOISE * random.standard_normal((NOISE_ROWS + BATCH, sizes[0]), np.float32)
    steps = epochs * len(inputs) // BATCH + 1
    for step in range(1, steps + 1):
        batch, shaken = random.integers(len(inputs), size=BATCH), random.integers(NOISE_ROWS)
        seen = activations(layers, inputs[batch] + noise[shaken : shaken + BATCH])
        backpropagate(
            layers, seen, np.clip(seen[-1] - target[batch], -huber, huber) * importance[batch], slopes
        )
        momentum += 0.1 * (gradient - momentum)
        # The constant, and the sweep below, keep idle weights out of the subnormal range: it is slow.
        energy += 0.01 * (gradient * gradient + 1e-12 - energy)
        rate = LEARNING_RATE * min(step / 30, 1) * (1 - step / (steps + 1))
        weights *= 1 - rate * WEIGHT_DECAY
        weights -= rate * (1 - 0.99**step) ** 0.5 * momentum / np.sqrt(energy)
        if step % 100 == 0:
            momentum[np.abs(momentum) < 1e-20] = 0
    return weights


def predict(weights: np.ndarray, inputs: np.ndarray, hidden: tuple[int, ...], outputs: int) -> np.ndarray:
    layers = as_layers(weights, [inputs.shape[1], *hidden, outputs])
    return activations(layers, inputs.astype(np.float32))[-1]


def as_layers(flat: np.ndarray, sizes: list[int]) -> Layers:
    """Views into `flat`, so that the optimiser updates every layer in one operation."""
    layers, start = [], 0
    for wide, high in pairwise(sizes):
        block = flat[start : start + (wide + 1) * high].reshape(wide + 1, high)
        layers.append((block[:-1], block[-1]))
        start += block.size
    return layers


def activations(layers: Layers, inputs: np.ndarray) -> list[np.ndarray]:
    seen = [inputs]
    for matrix, offset in layers[:-1]:
        seen.append(np.maximum(seen[-1] @ matrix + offset, 0))
    return [*seen, seen[-1] @ layers[-1][0] + layers[-1][1]]


def backpropagate(layers: Layers, seen: list[np.ndarray], error: np.ndarray, slopes: Layers) -> None:
    """Writes the loss's gradient into `slopes`. `error` is its gradient at the outputs."""
    for depth in reversed(range(len(layers))):
        np.matmul(seen[depth].T, error, out=slopes[depth][0])
        error.sum(axis=0, out=slopes[depth][1])
        if depth:
            error = (error @ layers[depth][0].T) * (seen[depth] > 0)
