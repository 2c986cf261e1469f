"""Files of shots, streamed in blocks. docs/formats.md lists the formats."""
