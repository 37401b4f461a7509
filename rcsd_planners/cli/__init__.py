"""The `rcsd` command: parsing and printing only."""
