"""Quality of the designs, computed on ideal arrays."""

import itertools
from dataclasses import replace

import numpy as np
from kronbeam.controller.beamforming import design, search_codes, steering_vectors
from kronbeam.controller.study.figures import FIGURES, run_figure

from .support import Figures


def request(rng: np.random.Generator, elements: int, nulls: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """A target and nulls within ±60°, the nulls at least a beamwidth from the target."""
    while True:
        angles_deg = rng.uniform(-60, 60, 1 + nulls)
        sines = np.sin(np.radians(angles_deg))
        if np.abs(sines[1:] - sines[0]).min() > 2 / elements:
            vectors = steering_vectors(elements, angles_deg)
            return vectors[:, 0].copy(), vectors[:, 1:].copy()


def worst_null_db(multipliers: np.ndarray, target: np.ndarray, nulls: np.ndarray) -> float:
    return float(20 * np.log10(np.abs(multipliers @ nulls).max() / abs(multipliers @ target) + 1e-15))


_POINTS = (("multi-snr", (0, 20)), ("multi-interference", (-20, 20)), ("single-snr", (0,)))


def sum_rates(draws: int = 1000, workers: int = 2, points: tuple = _POINTS) -> Figures:
    """The paper's defaults, in percent of digital MMSE."""
    figures = {}
    for name, values in points:
        rows = run_figure(replace(FIGURES[name], values=values), draws, 0, workers)
        digital = {row.x: row.mean for row in rows if row.method == "digital MMSE"}
        figures |= {f"{name} {row.x} dB, {row.method}": 100 * row.mean / digital[row.x] for row in rows}
    return figures


def code_depth(sizes: tuple[int, ...] = (32, 37, 48, 64, 100, 128, 131), draws: int = 100) -> Figures:
    rng, figures = np.random.default_rng(0), {}
    for elements in sizes:
        losses_db, nulls_db = [], []
        for _ in range(draws):
            target, nulls = request(rng, elements)
            found = design(target, nulls)
            multipliers = np.exp(2j * np.pi * search_codes(found.weights, target, nulls) / 128)
            losses_db.append(found.bound_db - 20 * np.log10(abs(multipliers @ target) / elements))
            nulls_db.append(worst_null_db(multipliers, target, nulls))
        figures[f"N={elements} worst loss to the bound, dB"] = float(np.max(losses_db))
        figures[f"N={elements} median null, dB"] = float(np.median(nulls_db))
    return figures


def brute_force(bit_counts: tuple[int, ...] = (1, 2, 3), draws: int = 30) -> Figures:
    """N=8, one null 20 dB above the noise: SINR short of the best of all codes, at equal allowed loss."""
    rng, figures = np.random.default_rng(0), {}
    for bits in bit_counts:
        states = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
        half = states[np.array(list(itertools.product(range(2**bits), repeat=4)))]
        shortfalls_db = []
        for _ in range(draws):
            target, nulls = request(rng, 8, 1)
            left = half[: len(half) // len(states)]  # a common phase changes nothing
            power, leak = (np.abs((left @ v[:4])[:, None] + half @ v[4:]) ** 2 for v in (target, nulls[:, 0]))
            codes = search_codes(
                design(target, nulls).weights, target, nulls, bits=bits, error_rms=0.1, max_loss_db=99
            )
            ours = abs(states[codes] @ target) ** 2 / (abs(states[codes] @ nulls[:, 0]) ** 2 + 0.08)
            shortfalls_db.append(10 * np.log10((power / (leak + 0.08)).max() / ours))
        figures[f"{bits} bits, median shortfall, dB"] = float(np.median(shortfalls_db))
        figures[f"{bits} bits, worst shortfall, dB"] = float(np.max(shortfalls_db))
    return figures
