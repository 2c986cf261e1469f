"""The agent for any error model: its board, its network, and how it is trained and used."""
