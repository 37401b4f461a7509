"""Decides, before any work, how hard to try and whether the job fits. Nothing below it knows of effort or memory."""
