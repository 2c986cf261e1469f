"""How the roles are connected: processes, shared memory, supervision and ranks."""
