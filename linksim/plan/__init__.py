"""What follows from a scenario: each point's nodes, links and routes, and each drop's channels."""
