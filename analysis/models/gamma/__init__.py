"""Moorfeld's Gamma model."""
