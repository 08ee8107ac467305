"""Exact answers from the master equation."""

from stockflow.analysis.analytic.markov.chain import MarkovChain, markov_chain

__all__ = ["MarkovChain", "markov_chain"]
