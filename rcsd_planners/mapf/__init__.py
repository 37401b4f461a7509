"""Lifelong multi-agent path finding: routers and plans driven on a floor, and the ceiling on their throughput."""
