"""Exact local Gaussian processes in NumPy and SciPy: what `mflctl map build` is measured against.

Every 2 m cell that the survey touches gets a curl-free process on all survey points in and around it."""
import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import cKDTree

CELL_M = 2
MARGIN_M = 1.4  # As far as map build looks beyond a block.


class LocalProcesses:
    def __init__(self, points, lengths_m, sigmas_ut, noise_ut):
        self.scales = list(zip(lengths_m, sigmas_ut))
        self.points, self.noise_ut, self.tree = points, noise_ut, cKDTree(points[:, :3])
        self.cells = {cell: self.fit(cell) for cell in set(map(tuple, points[:, :3] // CELL_M))}

    def covariance(self, a, b):
        """Inverse multiquadrics, as in docs/mapping.md. Rows and columns go by axis, then by point."""
        offsets = a.T[:, :, None] - b.T[:, None, :]
        distances_m2 = np.einsum("kij,kij->ij", offsets, offsets)
        across, along = 0, 0
        for length_m, sigma_ut in self.scales:
            nearness = 1 / (distances_m2 + 3 * length_m ** 2)
            part = sigma_ut ** 2 * (3 * length_m ** 2) ** 1.5 * nearness * np.sqrt(nearness)
            across, along = across + part, along + 3 * nearness * part
        matrix = np.einsum("aij,bij->aibj", -along * offsets, offsets, order="C")
        for axis in range(3):
            matrix[axis, :, axis] += across
        return matrix.reshape(3 * len(a), 3 * len(b))

    def fit(self, cell):
        near = self.points[self.tree.query_ball_point((np.array(cell) + 0.5) * CELL_M, CELL_M / 2 + MARGIN_M, p=np.inf)]
        if not len(near):
            return None
        places, mean = near[:, :3], near[:, 3:].mean(0)
        matrix = self.covariance(places, places)
        matrix.flat[::len(matrix) + 1] += self.noise_ut ** 2
        factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        return places, mean, cho_solve(factor, (near[:, 3:] - mean).T.ravel(), check_finite=False)

    def predict(self, places):
        field = np.full(places.shape, np.nan)
        cells, members = np.unique(places // CELL_M, axis=0, return_inverse=True)
        for index, cell in enumerate(cells):
            if process := self.cells.get(tuple(cell)) or self.fit(cell):
                sites, mean, weights = process
                chosen = members.ravel() == index
                field[chosen] = mean + (self.covariance(places[chosen], sites) @ weights).reshape(3, -1).T
        return field
