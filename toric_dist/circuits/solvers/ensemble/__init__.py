"""Where components are no edges: belief propagation and OSD, once for a whole shot and then in its unsettled region."""
