"""Codebooks: choosing a few coders ahead of time, and searching among them."""

from hil.optimize.codebooks.pattern_space import design_codebook

__all__ = ["design_codebook"]
