"""Runs any selector with any planner, checks what they return, and scores the result."""
