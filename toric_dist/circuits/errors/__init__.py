"""From a circuit to its error mechanisms, their parts and layers, and the kind of problem that they pose."""
