"""Exact answers from the master equation."""

from stockflow.analysis.markov.chain import MarkovChain, markov_chain

__all__ = ["MarkovChain", "markov_chain"]
