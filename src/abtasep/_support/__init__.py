"""What every layer shares, and no physics: errors, types, results, files, threads and compilation."""
