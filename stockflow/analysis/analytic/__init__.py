"""Answers without simulating: the master equation, linear noise and the diffusion."""
