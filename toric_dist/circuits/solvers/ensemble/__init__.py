"""Where components are no edges: an ensemble of belief propagation, each member solved by OSD, and recombined."""
