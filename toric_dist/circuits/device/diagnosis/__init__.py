"""The rate of each gate, measurement and idle qubit, from detection events alone.

1. Call -log(1 - 2p) the *rate* of an error of probability p. The parity of a set of detectors has the summed rate of
   the errors that flip it, and each error's rate is a sum over the gates that cause it. So the logarithms of the
   parities are linear in the gates' rates. The sets are those of up to four detectors that one error flips.
2. Sources of noise that move the parities alike share a row. Each row has one unknown, a factor on its noise.
3. The factors are the weighted least squares under a wide prior, which keeps them positive. It is centred on the stated
   noise, scaled to the device's overall level, and its tails are so heavy that it hardly pulls on a bad gate.
4. The error bars owe nothing to that prior. They are the spread of the same estimate over simulated shots, at the
   larger of the fitted and the stated noise. They are statistical, and say nothing of a poor fit's bias.
5. Only the parities' counts are kept, in blocks that merge as they age. A row whose signal differs between the blocks
   before and after some shot has changed there, and the sets that it touches forget the earlier shots.
6. Slow drift is forgotten with a half-life. Each of the newer blocks is held back in turn and predicted from those
   before it, and a half-life is taken only if it predicts them clearly better than remembering everything does.
"""
