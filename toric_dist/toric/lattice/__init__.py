"""The code itself: geometry, Paulis, noise and symmetries."""
