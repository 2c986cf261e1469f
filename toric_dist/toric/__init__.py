"""The toric code with perfect measurements."""
