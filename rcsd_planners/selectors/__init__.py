"""Selectors: rules that choose teams."""
