"""The error model: checks, observables and priors, and which errors are sums of which."""
