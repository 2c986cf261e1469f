"""The task of learning what pieces are worth."""
