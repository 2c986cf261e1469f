"""Where components are edges: sparse blossom, and a closer look at the low-gap shots."""
