"""The sparse first stage: a matching, and how far away the other classes are."""
