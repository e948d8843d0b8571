"""What only a GPU uses: its batches, its fast paths, and what its compiler counts."""
