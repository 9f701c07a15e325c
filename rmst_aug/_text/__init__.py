"""Markdown, and the phrases that reports share. Each domain words its own report."""
