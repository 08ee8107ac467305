"""The model graph, its elements and their validation."""
