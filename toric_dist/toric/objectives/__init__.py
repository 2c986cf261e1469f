"""The two training tasks on the toric code: Q-learning and hindsight."""
