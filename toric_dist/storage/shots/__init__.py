"""Files of shots, streamed in blocks. docs/formats.md lists the formats.

stim's reader takes a whole file by its path, so it can neither stream, nor read gzip or the text that people save.
"""
