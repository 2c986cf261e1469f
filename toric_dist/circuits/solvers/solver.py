"""The extension point."""

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.solution import Solution


class Solver:
    """Decodes one `ComponentModel`, which is a whole shot's or a window's. To add one:

    1. Subclass this, take the model in the constructor, and write `solve`.
    2. Say in decode/selection.py when it is to be chosen, and why.

    Windows, streams, heralds, soft readout and priors above one half then work as they are, since a solver meets them
    only as shots: events that some correction explains, and changes to the priors of the model's mechanisms. Every
    prior is above zero and below one half. A solver must pickle, and any number of threads may call it at once.
    """

    def solve(self, shots: Shots) -> Solution:
        """A correction of the likeliest class, as the model's components.

        Unless the shots are asked `in_full`, it need explain only the observables' basis. No shot's solution may depend
        on the other shots.
        """
        raise NotImplementedError

    def guess(self, shots: Shots) -> Solution | None:
        """A much cheaper correction that is nearly always the same, if there is one, for any events at all.

        With it, the windows of one long shot are solved side by side.
        """
        return None

    def compile(self) -> None:
        """Compile or load every kernel that `solve` may need."""
