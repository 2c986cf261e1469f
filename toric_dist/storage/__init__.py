"""What is kept on disk: model files, checkpoints and run folders. docs/formats.md describes each."""
