"""From a circuit to its error mechanisms, and from those to a matching graph."""
