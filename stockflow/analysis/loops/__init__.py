"""Feedback loops."""

from stockflow.analysis.loops.feedback import feedback_loops

__all__ = ["feedback_loops"]
