"""Optimizing the code itself, by projective simulation (Nautrup et al., 2019).

A code is a cellulation of the torus. A move splits a vertex or a face, and the cut is a new qubit. Every degree stays
between 3 and 8, and no edge is doubled. There are 36 first moves and 1,440 sequences of two, as in the paper. There are
62,856 of three; the paper's 62,893 is not a multiple of 36, as the symmetry of the first move requires.

The logical error rate is that of maximum-likelihood decoding of independent X and Z erasures. Trials double from
4/target to about 1,000/target, and a code meets the target only once Chernoff's bound says so, allowing for the
repeated looks. The best code is confirmed on 10,000/target fresh trials, and then decoded by PyMatching under Pauli
noise at the same rates.

The agent has a clip for each code that it has seen, and draws a move from the softmax of that clip's h-values. A reward
of 1 is spread by glow, which carries over from trial to trial. h decays towards 1, and unused clips are deleted. η, γ
and δ are those of the paper's Table 1. It gives no β or τ. The baselines are random moves, and a greedy search that is
told the error rate after every possible move.
"""
