"""Text, HTML, LaTeX and tables, from plain records. Nothing is decided here."""
