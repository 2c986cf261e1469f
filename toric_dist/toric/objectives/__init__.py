"""The training tasks on the toric code, one for each objective."""
