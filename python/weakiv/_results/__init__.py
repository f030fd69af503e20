"""What a fit knows and decides: its notes and verdict, ending in plain records."""
