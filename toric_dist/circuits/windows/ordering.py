"""The order in time of detectors that are numbered in some other order. The errors that join them give it away."""

import numpy as np
import stim

from toric_dist.circuits.errors.mechanisms import mechanisms_of, summed, to_errors, to_model
from toric_dist.support.arrays import Indices


def in_order_of_time(model: stim.DetectorErrorModel) -> tuple[stim.DetectorErrorModel, Indices]:
    """The model renumbered so that every error's detectors lie close, and each new detector's old number.

    Time may come out backwards, which decodes as well.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    mechanisms = mechanisms_of(model)
    whole = summed(mechanisms)
    entries = (np.ones(len(whole.detectors), bool), (whole.detector_owners, whole.detectors))
    touched = csr_matrix(entries, (len(whole.chances), model.num_detectors))
    neighbours = (touched.T @ touched).tocsr()
    order = reverse_cuthill_mckee(neighbours, symmetric_mode=True).astype(np.int64)
    renumbered = mechanisms._replace(detectors=np.argsort(order)[mechanisms.detectors])
    return to_model(to_errors(renumbered), model.num_detectors, model.num_observables), order
