"""Inference that takes many fits: the tests of `anova`, and the bootstrap."""
