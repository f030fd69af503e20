"""What every stage uses: argument checks, array types, wording and progress."""
