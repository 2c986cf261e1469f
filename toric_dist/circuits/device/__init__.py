"""Learning a real device's noise from its recorded shots.

1. Shots with far more events than the rest, as cosmic rays cause, are set aside and counted.
2. The gates are fitted as by `toric-dist fit`, but nothing is forgotten. The parities of a set of detectors then give
   the rate of the errors that flip all of them. Errors of four, three, two and one detectors are fitted in that order.
3. Errors that differ only by a shift in time form a family. Each leans on its family, and each family on its gates,
   by as much as its data is thin. Time is the third coordinate, or else is found from how the edges repeat.
4. Detectors within five rounds that fire together far more often than the fit says become a new error. The result is
   `fitted.dem`.
5. Leakage inflates correlations, which leaves the fit too little for the boundary. Matching does not mind, but a
   decoder that weighs classes does. So the model's own error model starts between that fit and the gates', or the
   stated noise if the gates fit poorly. It takes three steps of expectation-maximization by belief propagation.
6. The network learns from shots simulated from that model, and after `recorded_from` from the recorded ones.
7. The shots that are `held_back` choose the weights: those of the lowest log loss, among those that fail no more often
   than the control. Failing all, the run keeps the control, or the untrained decoder if that is better on both counts.

A circuit that cannot be matched skips steps 4 and 5. With heralds or broken detectors, the gates' fit is the model.
"""
