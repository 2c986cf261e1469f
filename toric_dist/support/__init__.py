"""What every layer may use: errors, atomic writes, signals, progress, typed settings."""
