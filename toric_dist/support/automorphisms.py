"""The symmetries of a sparse matrix, by BLISS (Junttila and Kaski) as igraph has it."""

import numpy as np
from scipy.sparse import csr_array

from toric_dist.support.arrays import Array, Indices


def automorphisms(matrix: csr_array, kinds: Array, most: int) -> Indices:
    """(at most `most`, rows + columns): permutations of the rows and then the columns, with the identity first.

    `kinds` has an entry for each row and column too, which a permutation keeps.
    """
    import igraph  # it imports matplotlib

    rows, columns = matrix.nonzero()
    graph = igraph.Graph(len(kinds), np.column_stack([rows, matrix.shape[0] + columns]))
    generators = graph.automorphism_group(color=np.unique(kinds, return_inverse=True)[1].tolist())
    found = [np.arange(len(kinds), dtype=np.int32)]
    seen = {found[0].tobytes()}
    for element in found:
        for generator in generators:
            if len(found) < most and (product := element[generator]).tobytes() not in seen:
                seen.add(product.tobytes())
                found.append(product)
    return np.array(found)
