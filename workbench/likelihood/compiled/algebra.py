"""Linear algebra on small arrays, as machine code."""

import math

from workbench.base.arrays import Array
from workbench.symbolic.native import Native

MOST_SWEEPS = 40
DIAGONAL = 1e-4  # An entry below this share of its two diagonal ones changes a step by as little, and steps only steer.


class Algebra(Native):
    def copy(self, source: Array, target: Array, size: int) -> None:
        """Of the first numbers, whatever the shapes."""
        for k in range(size):
            target[k] = source[k]

    def dot(self, a: Array, b: Array, size: int) -> float:
        total = 0.0
        for k in range(size):
            total += a[k] * b[k]
        return total

    def diagonalise(self, matrix: Array, vectors: Array, size: int) -> None:
        """Jacobi's rotations leave a symmetric matrix's eigenvalues on its diagonal, and their vectors as rows."""
        for i in range(size):
            for j in range(size):
                vectors[i, j] = i == j
        for _ in range(MOST_SWEEPS):
            is_diagonal = True
            for i in range(size):
                for j in range(i):
                    if matrix[i, j] * matrix[i, j] > DIAGONAL * DIAGONAL * abs(matrix[i, i] * matrix[j, j]):
                        self.rotate(matrix, vectors, size, i, j)
                        is_diagonal = False
            if is_diagonal:
                break

    def rotate(self, matrix: Array, vectors: Array, size: int, i: int, j: int) -> None:
        entry, first, second = matrix[i, j], matrix[i, i], matrix[j, j]
        ratio = (second - first) / (2 * entry)
        tangent = (1 if ratio >= 0 else -1) / (abs(ratio) + math.sqrt(ratio * ratio + 1))
        cosine = 1 / math.sqrt(tangent * tangent + 1)
        sine = tangent * cosine
        for k in range(size):
            a, b = cosine * matrix[i, k] - sine * matrix[j, k], sine * matrix[i, k] + cosine * matrix[j, k]
            matrix[i, k], matrix[k, i], matrix[j, k], matrix[k, j] = a, a, b, b
            a, b = vectors[i, k], vectors[j, k]
            vectors[i, k], vectors[j, k] = cosine * a - sine * b, sine * a + cosine * b
        matrix[i, i], matrix[j, j] = first - tangent * entry, second + tangent * entry
        matrix[i, j], matrix[j, i] = 0, 0
