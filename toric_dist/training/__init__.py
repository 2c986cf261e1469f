"""What the roles compute. Nothing here knows about processes."""
