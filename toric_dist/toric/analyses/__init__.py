"""The papers' analyses, and pictures of a decoder at work."""
