"""Utilities shared by every layer: errors, files, memory, progress, plot style and compilation."""
