"""The analytic model of a tuned network: the paper's rates, the predicted rates, and each cause's cost."""
