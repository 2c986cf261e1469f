"""The task of learning what logical cycles are worth."""
