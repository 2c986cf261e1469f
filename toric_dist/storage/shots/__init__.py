"""Files of shots, streamed in blocks. docs/formats.md describes each format."""
