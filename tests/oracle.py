"""The algorithm in plain NumPy, written for clarity: what the kernels must reproduce."""

import numpy as np

GAMMA = np.uint64(0x9E3779B97F4A7C15)


def mix(z):
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def splitmix(state, numbers):
    return mix(state + (np.atleast_1d(numbers).astype(np.uint64) + np.uint64(1)) * GAMMA)


def random_bits(seed, iteration, particles, draws):
    stream = splitmix(mix(np.array([seed], np.uint64)), iteration)
    return splitmix(splitmix(stream, np.arange(particles))[:, None], np.arange(draws))


def distances_from(point, positions, distance):
    total = np.zeros(len(positions))
    for gap in np.abs(positions - point).T:
        if distance == "chebyshev":
            total = np.maximum(total, gap)
        else:
            total = total + (gap * gap if distance == "euclidean" else gap)
    return total


def fittest_neighbours(positions, costs, k, distance, queries=slice(None)):
    """Stable sorts send ties to the lower index and NaN to the end."""
    fittest = []
    for point in positions[queries]:
        nearest = np.sort(np.argsort(distances_from(point, positions, distance), kind="stable")[:k])
        fittest.append(nearest[np.argsort(costs[nearest], kind="stable")[0]])
    return np.array(fittest)


def beats(cost, other):
    return (cost < other) | (np.isnan(other) & ~np.isnan(cost))


def run(fun, bounds, *, particles, neighbors, iterations, seed, w, phi_1, phi_2, distance):
    """Returns the best point, its value, and (position, velocity, fitness) per iteration."""
    low, high = np.array(bounds, float).T
    width, span = len(low), high - low
    u = (random_bits(seed, 0, particles, 2 * width) >> np.uint64(12)) / 2.0**52
    x = low + span * u[:, :width]
    v = (-span + 2 * span * u[:, width:]) / 3
    f = np.array([fun(point) for point in x], float)
    y, fy, z, fz = x.copy(), f.copy(), x.copy(), f.copy()
    history = [(x, v, f)]
    for iteration in range(1, iterations + 1):
        fittest = fittest_neighbours(x, f, neighbors, distance)
        better = beats(f[fittest], fz)
        z[better], fz[better] = x[fittest[better]], f[fittest[better]]
        bits = random_bits(seed, iteration, particles, width)
        u_1, u_2 = (bits >> np.uint64(32)) / 2.0**32, (bits & np.uint64(2**32 - 1)) / 2.0**32
        v = w * v + phi_1 * u_1 * (y - x) + phi_2 * u_2 * (z - x)
        free = x + v
        x = np.clip(free, low, high)
        v = np.where(x == free, v, 0.0)
        f = np.array([fun(point) for point in x], float)
        better = beats(f, fy)
        y[better], fy[better] = x[better], f[better]
        history.append((x, v, f))
    points, _, values = (np.concatenate(part) for part in zip(*history, strict=True))
    best = np.argsort(values, kind="stable")[0]
    return points[best], values[best], history
