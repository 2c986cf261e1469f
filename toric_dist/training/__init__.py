"""The three roles of the thesis, and the `Task` that tells them what to learn. Nothing here knows about processes."""
