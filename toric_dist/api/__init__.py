"""The entry points that choose between the toric code and circuits."""
