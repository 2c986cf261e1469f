"""Linear algebra over two elements, on vectors that are Python's integers."""


class Subspace:
    """All sums of the vectors that were added. Each vector may have a `label`, and a sum has the XOR of theirs."""

    def __init__(self) -> None:
        self.pivots: dict[int, tuple[int, int]] = {}
        """A vector and its label, by the vector's length in bits."""

    def __len__(self) -> int:
        return len(self.pivots)

    def reduced(self, vector: int, label: int = 0) -> tuple[int, int]:
        """What is left of it, which is 0 if it lies in the span; and `label` with those of what was taken away."""
        while pivot := self.pivots.get(vector.bit_length()):
            vector ^= pivot[0]
            label ^= pivot[1]
        return vector, label

    def add(self, vector: int, label: int = 0) -> bool:
        """Whether it was new."""
        vector, label = self.reduced(vector, label)
        if vector:
            self.pivots[vector.bit_length()] = vector, label
        return vector != 0
