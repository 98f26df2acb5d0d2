"""The design methods, each of which takes a `DesignProblem` and returns a `Design`."""
