"""What any job runs under: its settings, budget, threads and progress."""
