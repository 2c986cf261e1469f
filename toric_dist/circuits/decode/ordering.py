"""The order in time of detectors that are numbered in some other order. The errors that join them give it away."""

import numpy as np

from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.mechanisms import summed
from toric_dist.support.arrays import Indices


def in_order_of_time(model: ErrorModel) -> tuple[ErrorModel, Indices]:
    """The model renumbered so that every error's detectors lie close, and each new detector's old number.

    Time may come out backwards, which decodes as well.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    listing = model.listing
    whole = summed(listing.errors)
    entries = (np.ones(len(whole.detectors), bool), (whole.detector_owners, whole.detectors))
    touched = csr_matrix(entries, (len(whole.probabilities), model.detectors))
    order = reverse_cuthill_mckee((touched.T @ touched).tocsr(), symmetric_mode=True).astype(np.int64)
    numbers = np.argsort(order).astype(np.int32)
    detectors = numbers[listing.errors.detectors]
    errors = listing.errors._replace(detectors=detectors[np.lexsort((detectors, listing.errors.detector_owners))])
    renumbered = listing._replace(errors=errors, heralds=numbers[listing.heralds])
    return ErrorModel(renumbered, infer_heralds=len(model.heralds.detectors) > 0), order
