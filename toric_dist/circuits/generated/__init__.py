"""Circuits that the package makes: the toric memory, and the assortment that trains the bundled model."""
