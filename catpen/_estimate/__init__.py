"""What takes several solves or some statistics: pilots, bounds, paths, refits and inference."""
